"""Curves of one covariate, ordered from straight to wiggly. Their products are the process's terms."""

from functools import cache

import numpy as np

from simtrial.contracts import Floats

DEGREES = 14
KNOTS = 49
RANK_SHARE = 0.5
PEAK = 4.0


class Curves:
    """For each covariate, a constant and `DEGREES` curves that are nearly orthonormal over the patients.

    Curve 1 is a line and curve 2 a parabola; the rest are a smoothing spline's modes. All are stored at
    knots and interpolated, so that one patient costs a few array operations.
    """

    def __init__(self, x: Floats) -> None:
        covariates = x.shape[1]
        ordered = np.sort(x, axis=0)
        self._low, self._range = _fenced_range(ordered)
        quantiles = np.clip((_quantiles(ordered, KNOTS) - self._low) / self._range, 0, 1)
        knots = np.array([_knots(column) for column in quantiles.T]).reshape(covariates, KNOTS + 2)
        # The covariates lie end to end on one axis, so that one search places them all.
        self._offsets = 3.0 * np.arange(covariates)
        self._axis = (knots + self._offsets[:, None]).ravel()
        self._steps = np.arange(knots.size, dtype=float)

        table = np.tile(_spline_modes(), (covariates, 1, 1))
        centred = (knots - quantiles.mean(axis=0)[:, None]) / np.maximum(quantiles.std(axis=0), 0.05)[:, None]
        table[:, :, 1], table[:, :, 2] = centred, centred**2
        self._store(table)
        values = self(x).reshape(len(x), covariates, DEGREES + 1).transpose(1, 0, 2)
        gram = values.transpose(0, 2, 1) @ values / len(x)
        # With the ridge, a curve that the data cannot tell from smoother ones fades instead of blowing up.
        ridge = np.diag([0.0, 1e-6, 1e-3] + [1e-2] * (DEGREES - 2))
        mixing = np.linalg.inv(np.linalg.cholesky(gram + ridge)).transpose(0, 2, 1)
        values = values @ mixing
        self.usable = (values**2).mean(axis=1) > 0.3
        """Covariates by degrees. A constant covariate has no usable curve, and a 0/1 one has only a line."""
        # A rare level or a long tail is not expected to have a huge effect just because it is rare.
        taming = PEAK / np.maximum(np.abs(values).max(axis=1), PEAK)
        self._store(table @ mixing * taming[:, None, :])

    def __call__(self, x: Floats) -> Floats:
        """Patients by curves; curve k of covariate j is column j × (`DEGREES` + 1) + k."""
        scaled = np.minimum(np.maximum((x - self._low) / self._range, -0.5), 1.5)
        position = np.interp(scaled + self._offsets, self._axis, self._steps)
        knot = position.astype(np.intp)
        values = self._slopes.take(knot, axis=0)
        values *= (position - knot)[:, :, None]
        values += self._table.take(knot, axis=0)
        return values.reshape(len(x), self._table.shape[1] * x.shape[1])

    def _store(self, table: Floats) -> None:
        self._table = table.reshape(-1, DEGREES + 1)
        self._slopes = np.diff(table, axis=1, append=table[:, -1:]).reshape(-1, DEGREES + 1)


def _quantiles(ordered: Floats, count: int) -> Floats:
    return ordered[np.linspace(0, len(ordered) - 1, count).round().astype(int)]


def _fenced_range(ordered: Floats) -> tuple[Floats, Floats]:
    """Each covariate's lowest value and its range, leaving out wild values."""
    low, high = _quantiles(ordered, 21)[[1, -2]]
    reach = np.where(high > low, 1.5 * (high - low), np.inf)
    low, high = np.maximum(ordered[0], low - reach), np.minimum(ordered[-1], high + reach)
    varies = high - low > 1e-12 * np.abs(high)
    return low, np.where(varies, high - low, np.inf)


def _knots(quantiles: Floats) -> Floats:
    """Halfway between even spacing and even counts, with one more far beyond each end of the data."""
    even = np.linspace(0, 1, KNOTS)
    if quantiles[-1] == quantiles[0]:
        quantiles = even
    warped = RANK_SHARE * even + (1 - RANK_SHARE) * quantiles
    inner = (1 - 1e-3) * np.interp(even, warped, quantiles) + 1e-3 * even
    return np.concatenate([[-0.5], inner, [1.5]])


@cache
def _spline_modes() -> Floats:
    """Knots by degrees: the eigenvectors of the second-difference penalty, level beyond the data."""
    bends = np.diff(np.eye(KNOTS), 2, axis=0)
    modes = np.linalg.eigh(bends.T @ bends)[1][:, : DEGREES + 1] * np.sqrt(KNOTS)
    modes[:, 0] = 1.0
    return np.pad(modes, ((1, 1), (0, 0)), mode="edge")
