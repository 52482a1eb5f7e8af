"""The size at which a chance reaches its goal, from trials of several sizes.

The chance's probit is taken as linear in the cube root of the size, which is close for a test's power and
for a regret that is a sum of squares. Trials far from the crossing count for less, so that the form need
only hold near it. A curve through all the trials cannot be fooled by one lucky size.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from simtrial.contracts import Floats

# The probit's rise for a unit of log size: about 1.4 for a power, and 0.7 for one coefficient's regret.
SLOPES = np.geomspace(0.1, 20, 24)
_SLOPE_LOG_PRIOR = -2.5 * np.log1p((np.log(SLOPES) / 0.6) ** 2 / 4)
# These three are in log size.
STEP, BEYOND, NEAR = 0.01, 2.0, 0.6
LEAST_WEIGHT = 0.1


class GoalCounts(NamedTuple):
    """At each size, how many trials ran and how many met one goal under one assumption."""

    goal: float
    sizes: tuple[int, ...]
    trials: tuple[int, ...]
    met: tuple[int, ...]


class SizePosterior:
    """The posterior of the least size at which every tally reaches its goal."""

    def __init__(self, tallies: Iterable[GoalCounts], smallest: int, largest: int) -> None:
        self._log_sizes = np.arange(np.log(smallest) - BEYOND, np.log(largest) + BEYOND, STEP)
        # An assumption that changes no outcome, such as the rate of arrivals, only repeats a tally.
        fits = [(tally, self._log_likelihoods(tally)) for tally in dict.fromkeys(tallies)]
        centre = None
        for _ in range(3):
            self._shares = np.prod([_shares(fit, _weights(tally, centre)) for tally, fit in fits], axis=0)
            centre = np.log(np.clip(self.quantile(0.5), smallest, largest))

    def quantile(self, share: float) -> float:
        """A posterior quantile of the size, which may lie outside the sizes allowed."""
        return float(np.exp(np.interp(share, self._shares, self._log_sizes + STEP / 2)))

    @property
    def log_error(self) -> float:
        return float(np.log(self.quantile(0.84) / self.quantile(0.16)) / 2)

    def _log_likelihoods(self, tally: GoalCounts) -> Floats:
        """The binomial log likelihoods, as an array of crossings by slopes by the sizes tried."""
        distances = 3 * np.expm1((np.log(tally.sizes) - self._log_sizes[:, None, None]) / 3)
        chances = ndtr(ndtri(tally.goal) + SLOPES[:, None] * distances)
        chances = chances.clip(tally.goal / 50, 1 - (1 - tally.goal) / 50)
        met, missed = np.array(tally.met), np.subtract(tally.trials, tally.met)
        return np.asarray(met * np.log(chances) + missed * np.log1p(-chances))


def _weights(tally: GoalCounts, centre: float | None) -> Floats:
    distances = np.zeros(len(tally.sizes)) if centre is None else np.log(tally.sizes) - centre
    return np.asarray(np.maximum(np.exp(-((distances / NEAR) ** 2) / 2), LEAST_WEIGHT))


def _shares(log_likelihoods: Floats, weights: Floats) -> Floats:
    """The posterior's distribution function over the crossings."""
    log_posterior = log_likelihoods @ weights + _SLOPE_LOG_PRIOR
    masses = np.exp(log_posterior - log_posterior.max()).sum(axis=1)
    return np.asarray(masses.cumsum() / masses.sum())
