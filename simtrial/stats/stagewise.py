"""Estimates after a group-sequential test, by the stagewise ordering of its results.

A result is more extreme if it crosses the bound at an earlier look, or has a larger z at the same look, as in
Tsiatis, Rosner and Mehta, "Exact confidence intervals following a group sequential test".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simtrial.stats.arrays import Floats
from simtrial.stats.spending import crossing_probabilities, crossing_probability

DRIFTS = 48


class Drifts(NamedTuple):
    """Values of the true effect, each given as the mean that it would give the last look's z."""

    median_unbiased: float
    lower: float
    upper: float


def stagewise_drifts(
    fractions: tuple[float, ...], precisions: Floats, earlier: Sequence[float], z: float, tail: float
) -> Drifts:
    """The trial stopped with this `z`, having crossed none of the `earlier` bounds.

    Each look has its fraction of the information, and its estimate a precision, which is proportional to
    that unless patients are weighted. Each limit leaves `tail` beyond it.
    """
    bounds, reach = np.array([*earlier, z]), -float(ndtri(tail))
    growth = np.sqrt(precisions / precisions[-1])
    drifts = np.linspace(
        ((bounds - reach - 2) / growth).min(), ((bounds + reach + 0.2) / growth).min(), DRIFTS
    )
    chances = crossing_probabilities(fractions, bounds.tolist(), growth[:, None] * drifts)
    if drifts[0] < 0 < drifts[-1]:
        # With the p-value itself among the points, the limits cannot disagree with it.
        nearest = np.abs(drifts).argmin()
        drifts[nearest], chances[nearest] = 0.0, crossing_probability(fractions, bounds.tolist(), (0.0,))
    # The probit of the chance is nearly a straight line in the drift.
    probits = np.maximum.accumulate(ndtri(np.clip(chances, 1e-12, 1 - 1e-12)))
    return Drifts(*np.interp([0.0, -reach, reach], probits, drifts).tolist())
