"""Curves of one covariate, ordered from straight to wiggly. Their products are the process's terms."""

from functools import cache

import numpy as np

from simtrial.contracts import Floats, Integers

DEGREES = 14
"""How many curves a covariate has, beside the constant."""
_KNOTS = 49
_PEAK = 8.0
"""No curve is taller, so that a rare level or a long tail is not presumed to have a huge effect."""
_TICKS = 2**20
"""A covariate is rounded to this many steps of its range, so that other units give the very same numbers."""


class Curves:
    """For each covariate, a constant and `DEGREES` curves that are nearly orthonormal over the patients.

    Curve 1 is as a rule a line and curve 2 a parabola; the rest come from a smoothing spline's modes. All are
    stored at knots and interpolated, so that one patient costs only a few array operations.
    """

    def __init__(self, x: Floats) -> None:
        patients, covariates = x.shape
        ordered = np.sort(x, axis=0)
        self._low, span = _fenced_range(ordered)
        self._ticks_a_unit = _TICKS / span
        quantiles = np.clip(self._ticks(_quantiles(ordered, _KNOTS)) / _TICKS, 0, 1)
        knots = np.array([_knots(column) for column in quantiles.T]).reshape(covariates, _KNOTS + 2)
        # The covariates lie end to end on one axis, so that one search places them all.
        self._offsets = 3.0 * _TICKS * np.arange(covariates)
        self._axis = (_TICKS * knots + self._offsets[:, None]).ravel()
        self._knot_numbers = np.arange(knots.size, dtype=float)

        table = np.tile(_spline_modes(), (covariates, 1, 1))
        table[:, :, 1], table[:, :, 2] = _simplest_curves(knots, quantiles)
        self._store(table)
        values = self(x).reshape(patients, covariates, DEGREES + 1).transpose(1, 0, 2)
        gram = values.transpose(0, 2, 1) @ values / patients
        # With the ridge, a curve that the data cannot tell from smoother ones fades instead of blowing up.
        ridge = np.diag([0.0, 1e-6, 1e-3] + [1e-2] * (DEGREES - 2))
        mixing = np.linalg.inv(np.linalg.cholesky(gram + ridge)).transpose(0, 2, 1)
        self.usable = (mixing * (gram @ mixing)).sum(axis=1) > 0.3
        """Covariates by degrees. A constant covariate has no line, and a 0/1 one has nothing more."""
        peaks = np.abs(values @ mixing).max(axis=1, keepdims=True)
        self._store(table @ mixing * _PEAK / np.maximum(peaks, _PEAK))

    def __call__(self, x: Floats) -> Floats:
        """Patients by curves, numbered as by `curve_number`."""
        place = np.minimum(np.maximum(self._ticks(x), -0.5 * _TICKS), 1.5 * _TICKS) + self._offsets
        position = np.interp(place, self._axis, self._knot_numbers)
        knot = position.astype(np.intp)
        values = self._slopes.take(knot, axis=0)
        values *= (position - knot)[:, :, None]
        values += self._table.take(knot, axis=0)
        return np.asarray(values.reshape(len(x), x.shape[1] * (DEGREES + 1)))

    def _ticks(self, x: Floats) -> Floats:
        return np.asarray(np.rint((x - self._low) * self._ticks_a_unit))

    def _store(self, table: Floats) -> None:
        self._table = table.reshape(-1, DEGREES + 1)
        self._slopes = np.diff(table, axis=1, append=table[:, -1:]).reshape(-1, DEGREES + 1)


def curve_number(covariates: Integers, degrees: Integers | int) -> Integers:
    """Curve 0, the first covariate's constant, serves as the factor 1."""
    return covariates * (DEGREES + 1) + degrees


def _quantiles(ordered: Floats, count: int) -> Floats:
    return np.asarray(ordered[np.linspace(0, len(ordered) - 1, count).round().astype(int)])


def _fenced_range(ordered: Floats) -> tuple[Floats, Floats]:
    """Each covariate's lowest value and its range, wild values left out. A constant's range is infinite."""
    low, high = _quantiles(ordered, 21)[[1, -2]]
    reach = np.where(high > low, 1.5 * (high - low), np.inf)
    low, high = np.maximum(ordered[0], low - reach), np.minimum(ordered[-1], high + reach)
    return low, np.where(high - low > 1e-14 * np.abs(high), high - low, np.inf)


def _knots(quantiles: Floats) -> Floats:
    """Halfway between even spacing and even counts, with one more far beyond each end of the data."""
    even = np.linspace(0, 1, _KNOTS)
    placed = np.interp(even, (even + quantiles) / 2, quantiles)
    # A little of the even spacing keeps the knots apart where many patients tie.
    return np.concatenate([[-0.5], 0.999 * placed + 0.001 * even, [1.5]])


def _simplest_curves(knots: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """A line and a parabola; but a logarithm and a line where there is a long upper tail, as in a marker."""
    line = (knots - quantiles.mean(axis=0)[:, None]) / np.maximum(quantiles.std(axis=0), 0.05)[:, None]
    first, second = line.copy(), line**2
    low, middle, high = quantiles[[2, _KNOTS // 2, -3]]
    skewed = (high - middle > 2.2 * (middle - low)) & (middle > low)
    first[skewed] = np.log(np.maximum(knots[skewed], 0) / middle[skewed, None] + 0.3)
    second[skewed] = 3 * line[skewed]
    return first, second


@cache
def _spline_modes() -> Floats:
    """Knots by degrees: the eigenvectors of the second-difference penalty, level beyond the data."""
    bends = np.diff(np.eye(_KNOTS), 2, axis=0)
    modes = np.linalg.eigh(bends.T @ bends)[1][:, : DEGREES + 1] * np.sqrt(_KNOTS)
    modes[:, 0] = 1.0
    return np.pad(modes, ((1, 1), (0, 0)), mode="edge")
