"""Hold independent posteriors of the arms' means as masses on one grid, and compare the arms by them."""

from typing import NamedTuple, Self

import numpy as np

from simtrial.contracts import Floats

CELLS = 400
REACH = 7
"""The grid spans this many standard deviations beyond each arm's mean."""
_MIDDLES = (np.arange(CELLS) + 0.5) / CELLS


class Posteriors(NamedTuple):
    points: Floats
    masses: Floats
    """The masses are arms by points."""

    @classmethod
    def beta(cls, successes: Floats, failures: Floats) -> Self:
        """Return the beta posteriors that follow from uniform priors."""
        total = successes + failures + 2
        means = (successes + 1) / total
        points = _grid(means, np.sqrt(means * (1 - means) / (total + 1)), 0, 1)
        return cls._of(points, successes[:, None] * np.log(points) + failures[:, None] * np.log1p(-points))

    @classmethod
    def student(cls, means: Floats, errors: Floats, freedoms: Floats) -> Self:
        points = _grid(means, errors, -np.inf, np.inf)
        # An arm known more closely than the grid is fine still has a shape.
        errors = np.maximum(errors, max((points[1] - points[0]) / 4, 1e-150))
        squares = ((points - means[:, None]) / errors[:, None]) ** 2
        return cls._of(points, -(freedoms[:, None] + 1) / 2 * np.log1p(squares / freedoms[:, None]))

    @classmethod
    def _of(cls, points: Floats, logs: Floats) -> Self:
        masses = np.exp(logs - logs.max(axis=1, keepdims=True))
        return cls(points, masses / masses.sum(axis=1, keepdims=True))

    def of_arms(self, kept: list[int]) -> Self:
        return self._replace(masses=self.masses[kept])

    def chances_best(self) -> Floats:
        chances = self._with_others(self._below())
        return np.asarray(chances / chances.sum())

    def chance_within(self, margin: float) -> float:
        """Return the chance that the arms lie within `margin`: one is lowest, and the rest just above it."""
        below = self._below()
        reached = np.array([np.interp(self.points + margin, self.points, each, right=1) for each in below])
        return min(float(self._with_others(reached - below).sum()), 1.0)

    def _below(self) -> Floats:
        return np.asarray(self.masses.cumsum(axis=1) - self.masses / 2)

    def _with_others(self, chances: Floats) -> Floats:
        """Return each arm's posterior mean of the product of the other arms' `chances`."""
        chances = np.maximum(chances, 1e-300)
        return np.asarray((self.masses / chances) @ chances.prod(axis=0))


def _grid(means: Floats, errors: Floats, lowest: float, highest: float) -> Floats:
    low, high = max((means - REACH * errors).min(), lowest), min((means + REACH * errors).max(), highest)
    return np.asarray(low + (high - low) * _MIDDLES)
