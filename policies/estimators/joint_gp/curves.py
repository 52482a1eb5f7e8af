"""Curves of one covariate: a line, a parabola, waves, steps and hills. Terms are their products."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from policies.estimators.joint_gp import prior
from simtrial.contracts import Floats, Integers
from simtrial.stats.compiled import compiled

Indices = NDArray[np.uintp]
"""Unsigned, since compiled loops are faster where no index can count from the end."""

# A covariate's curves, by number.
CONSTANT, LINE, PARABOLA = range(3)
WAVES = range(3, 15)
STEPS = range(15, 30)
HILLS = range(30, 34)
CURVES = HILLS.stop

_KNOTS = 2 * len(STEPS) + 3
_EVEN = np.linspace(0, 1, _KNOTS)
_LEAST_VARIANCE = 0.02
"""A curve that varies less is not scaled up in full, lest a rare level be presumed to matter hugely."""
_TICKS = 2.0**20
"""A covariate is rounded to this many steps of its range, so that other units give the very same numbers."""


class Basis(NamedTuple):
    """Each covariate's curves, as values at knots. Over the patients they have mean 0 and variance 1."""

    low: Floats
    span: Floats
    knots: Floats
    """Covariates by knots, as shares of `span` above `low`."""
    table: Floats
    """Covariates by knots by curves."""
    degrees: Integers
    """One less than each covariate's number of values, but no more than there are waves."""

    @classmethod
    def of(cls, x: Floats) -> Self:
        covariates, ordered = x.shape[1], np.sort(x, axis=0)
        low, span = _fenced_range(ordered)
        places = np.clip(np.rint((ordered - low) / span * _TICKS) / _TICKS, 0, 1)
        degrees = np.minimum(np.count_nonzero(np.diff(places, axis=0), axis=0), len(WAVES))
        quantiles = _quantiles(places, _KNOTS)
        knots = np.array([_knots(column) for column in quantiles.T]).reshape(covariates, _KNOTS + 2)
        table = np.tile(_fixed_curves(), (covariates, 1, 1))
        table[:, :, LINE], table[:, :, PARABOLA] = _simplest_curves(knots, quantiles)
        curves = cls(low, span, knots, table, degrees)

        every = np.outer(np.arange(covariates * CURVES), [1, 0, 0]).astype(np.uintp)
        values = curves._replace(low=np.zeros(covariates), span=np.ones(covariates)).terms(places, every)
        means = values.mean(axis=0)
        # Centred hills would not multiply to a hill.
        means.reshape(covariates, CURVES)[:, HILLS] = 0.0
        variances = np.maximum(np.einsum("ij,ij->j", values, values) / len(x) - means**2, _LEAST_VARIANCE)
        table -= means.reshape(covariates, 1, CURVES)
        table /= np.sqrt(variances).reshape(covariates, 1, CURVES)
        table[:, :, CONSTANT] = 1.0
        return curves

    def terms(self, x: Floats, factors: Indices) -> Floats:
        """Patients by terms. A row of `factors` names three curves, each as covariate × CURVES + curve."""
        # The compiled loop checks no index.
        if np.shape(x)[1:] != self.low.shape:
            raise ValueError(f"x has the shape {np.shape(x)}. Give patients by {len(self.low)} features.")
        terms = np.empty((len(x), len(factors)))
        # The copy lays out any `x` alike, so that the loop is compiled once.
        _multiply(terms, np.array(x, float, order="C"), self.low, self.span, self.knots, self.table, factors)
        return terms


@compiled
def _multiply(
    terms: Floats, x: Floats, low: Floats, span: Floats, knots: Floats, table: Floats, factors: Indices
) -> None:
    values = np.ones(max(x.shape[1], 1) * CURVES)
    by_covariate = values.reshape(-1, CURVES)
    for patient in range(len(x)):
        for c in range(x.shape[1]):
            place = np.rint((x[patient, c] - low[c]) / span[c] * _TICKS) / _TICKS
            place = min(max(place, knots[c, 0]), knots[c, -1])
            left = 0
            for knot in range(1, _KNOTS + 1):
                left += knots[c, knot] <= place
            share = (place - knots[c, left]) / (knots[c, left + 1] - knots[c, left])
            for curve in range(CURVES):
                by_covariate[c, curve] = (1 - share) * table[c, left, curve] + share * table[
                    c, left + 1, curve
                ]
        for term in range(len(factors)):
            terms[patient, term] = (
                values[factors[term, 0]] * values[factors[term, 1]] * values[factors[term, 2]]
            )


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
    placed = np.interp(_EVEN, (_EVEN + quantiles) / 2, quantiles)
    # A little of the even spacing keeps the knots apart where many patients tie.
    return np.concatenate([[-0.5], 0.999 * placed + 0.001 * _EVEN, [1.5]])


def _simplest_curves(knots: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """A line and a parabola; but a logarithm and a line where there is a long upper tail, as in a marker."""
    line = (knots - quantiles.mean(axis=0)[:, None]) / np.maximum(quantiles.std(axis=0), 0.05)[:, None]
    first, second = line.copy(), line**2
    low, middle, high = quantiles[[2, _KNOTS // 2, -3]]
    skewed = (high - middle > 2.2 * (middle - low)) & (middle > low)
    first[skewed] = np.log(np.maximum(knots[skewed], 0) / middle[skewed, None] + 0.3)
    second[skewed] = line[skewed]
    return first, second


@cache
def _fixed_curves() -> Floats:
    """Knots by curves, level beyond the data. Each step rises over two knots."""
    table = np.ones((_KNOTS, CURVES))
    table[:, WAVES] = np.cos(np.pi * np.outer(_EVEN, 1 + np.arange(len(WAVES))))
    table[:, STEPS] = np.clip((np.arange(_KNOTS)[:, None] - 2 * np.arange(len(STEPS)) - 1) / 2, 0, 1)
    tops = (1 + np.arange(len(HILLS))) / (1 + len(HILLS))
    table[:, HILLS] = np.exp(-0.5 * ((_EVEN[:, None] - tops) / prior.LENGTHS["hill"]) ** 2)
    return np.pad(table, ((1, 1), (0, 0)), mode="edge")
