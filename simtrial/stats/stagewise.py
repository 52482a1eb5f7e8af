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


class StagewiseResult(NamedTuple):
    """Where one arm's test ended."""

    fractions: tuple[float, ...]
    """Each look's share of the information."""
    bounds: Sequence[float]
    """The efficacy bounds that it did not cross, and then its last z."""
    floors: Sequence[float] = ()
    """The futility bounds of the earlier looks, if it had any."""

    def chance_under_null(self) -> float:
        """The chance, with no effect, of a result at least as extreme."""
        if not self.floors:
            return crossing_probability(self.fractions, self.bounds, (0.0,))
        means = np.zeros((len(self.bounds), 1))
        return crossing_probabilities(self.fractions, self.bounds, means, self.floors).item()

    def drifts(self, precisions: Floats, tail: float) -> Drifts:
        """Each limit leaves `tail` beyond it.

        The looks' estimates have these `precisions`, which follow the information unless there are weights.
        """
        bounds, reach = np.array(self.bounds), -float(ndtri(tail))
        growth = np.sqrt(precisions / precisions[-1])
        highest = max(
            [
                ((bounds + reach + 1) / growth).min(),
                *(np.add(self.floors, reach + 1) / growth[: len(self.floors)]),
            ]
        )
        drifts = np.linspace(((bounds - reach - 2) / growth).min(), highest, DRIFTS)
        chances = crossing_probabilities(self.fractions, self.bounds, growth[:, None] * drifts, self.floors)
        if drifts[0] < 0 < drifts[-1]:
            # With the p-value itself among the points, the limits cannot disagree with it.
            nearest = np.abs(drifts).argmin()
            drifts[nearest], chances[nearest] = 0.0, self.chance_under_null()
        # The probit of the chance is nearly a straight line in the drift.
        probits = np.maximum.accumulate(ndtri(np.clip(chances, 1e-12, 1 - 1e-12)))
        found = Drifts(*np.interp([0.0, -reach, reach], probits, drifts).tolist())
        # Futility bounds do not bind the test, so the limit that must agree with it ignores them too.
        return (
            found._replace(lower=self._replace(floors=()).drifts(precisions, tail).lower)
            if self.floors
            else found
        )
