"""How outcomes scatter round their means. A patient has the same luck on every arm."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from populations.reading import outcome_type
from simtrial.contracts import Floats, Integers

_LARGEST_COUNT = 100_000


class Noise(ABC):
    bounds: ClassVar[tuple[float, float]]
    """The range of a mean."""
    description: ClassVar[str]

    def __init__(self, arm: Integers, outcome: Floats, predicted: Floats) -> None:  # noqa: B027
        """Learn from outcomes, and from predictions that were made without them."""

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        luck = np.maximum(rng.random((len(means), 1)), np.finfo(float).eps)
        return np.asarray(self._quantiles(means, luck), dtype=float)

    @abstractmethod
    def _quantiles(self, means: Floats, luck: Floats) -> Floats: ...


class BinaryNoise(Noise):
    bounds = (0.0, 1.0)
    description = "0 or 1, with the mean as the chance of 1"

    def _quantiles(self, means: Floats, luck: Floats) -> Floats:
        return (luck < means).astype(float)


class CountNoise(Noise):
    bounds = (0.0, np.inf)
    description = "whole numbers from 0 up, with a variance in proportion to the mean"

    def __init__(self, arm: Integers, outcome: Floats, predicted: Floats) -> None:
        totals = np.bincount(arm, outcome)
        self._dispersion = np.bincount(arm, (outcome - predicted) ** 2) / np.where(totals > 0, totals, np.inf)

    def _quantiles(self, means: Floats, luck: Floats) -> Floats:
        from scipy.stats import binom, nbinom

        columns = []
        for mean, dispersion in zip(np.maximum(means.T, 1e-12), self._dispersion, strict=True):
            # Both families tend to the Poisson as the dispersion nears 1.
            if dispersion > 1:
                dispersion = max(dispersion, 1.001)
                columns.append(nbinom.ppf(luck[:, 0], mean / (dispersion - 1), 1 / dispersion))
            else:
                tries = np.ceil(mean / max(1 - dispersion, 0.001)).astype(np.int64)
                columns.append(binom.ppf(luck[:, 0], tries, mean / tries))
        return np.column_stack(columns)


class ContinuousNoise(Noise):
    bounds = (-np.inf, np.inf)
    description = "the mean plus noise shaped like the residuals, with each arm's own spread"

    def __init__(self, arm: Integers, outcome: Floats, predicted: Floats) -> None:
        residuals = outcome - predicted
        self._spread = np.sqrt(np.bincount(arm, residuals**2) / np.bincount(arm))
        shape = np.sort(residuals / np.where(self._spread > 0, self._spread, 1)[arm])
        # Draws are uniform between neighbouring residuals. These are that distribution's exact moments.
        shape -= (shape[1:] + shape[:-1]).mean() / 2
        variance = (shape[1:] ** 2 + shape[1:] * shape[:-1] + shape[:-1] ** 2).mean() / 3
        self._shape = shape / (np.sqrt(variance) or 1)

    def _quantiles(self, means: Floats, luck: Floats) -> Floats:
        standard = np.interp(luck, np.linspace(0, 1, len(self._shape)), self._shape)
        return np.asarray(means + self._spread * standard)


def noise_for(outcome: Floats) -> type[Noise]:
    kind = outcome_type(outcome)
    if kind == "binary":
        return BinaryNoise
    return CountNoise if kind == "count" and outcome.max() <= _LARGEST_COUNT else ContinuousNoise
