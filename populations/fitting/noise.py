"""How outcomes scatter round their means. A patient has the same quantile on every arm."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np
from scipy.special import ndtr

from populations.fitting.arm_means import EventCounts
from simtrial.contracts import Floats, Integers, PatientTable

_LARGEST_COUNT = 100_000
# An exponential carries a rare mix of covariates far beyond anything seen.
_FURTHEST_MEAN = 10
_POWERS = {0.0: "", 0.5: ", which grows as the root of the mean", 1.0: ", which grows with the mean"}


class Noise(ABC):
    bounds: tuple[float, float]
    """The range of a mean."""
    description: str
    counts: EventCounts | None = None
    """Present if an arm's mean rests on events, of which it may have few."""

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(self._quantiles(means, _uniforms(len(means), rng)), dtype=float)

    def at(self, means: Floats, scores: Floats) -> Floats:
        """The outcomes at these standard normal scores, one a patient."""
        uniforms = ndtr(scores[:, None]).clip(np.finfo(float).eps, 1 - np.finfo(float).eps)
        return np.asarray(self._quantiles(means, uniforms), dtype=float)

    def draw_like_source(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Outcomes to compare with the source's, whose patients may have been followed for other times."""
        return self.draw(means, rng)

    def drawn(self, rng: np.random.Generator) -> Self:
        """With a spread from among those that the source leaves open."""
        return self

    @abstractmethod
    def _quantiles(self, means: Floats, uniforms: Floats) -> Floats: ...


class BinaryNoise(Noise):
    bounds = (0.0, 1.0)
    description = "0 or 1, with the mean as the chance of 1"

    def __init__(self, arm: Integers) -> None:
        self.counts = EventCounts(np.bincount(arm), 0.0, 1.0)

    def _quantiles(self, means: Floats, uniforms: Floats) -> Floats:
        return (uniforms < means).astype(float)

    def at(self, means: Floats, scores: Floats) -> Floats:
        return super().at(means, -scores)  # A low uniform gives the event.


class CountNoise(Noise):
    """Over an exposure t, a count's variance is its mean times 1 + t × (dispersion − 1).

    That is what comes of patients having rates of their own. New patients have an exposure of 1.
    """

    def __init__(self, records: PatientTable, residuals: Floats) -> None:
        arm, outcome, data = records.arm, records.outcome, records.as_data()
        # Days in hospital start at 1.
        self._lowest = min(float(outcome.min()), 1.0) if records.exposure is None else 0.0
        self.bounds = (self._lowest, _FURTHEST_MEAN * float(data.outcome.max()))
        self.description = f"whole numbers from {self._lowest:g} up, whose variance grows with the mean"
        totals = np.bincount(arm, (outcome - self._lowest) * data.exposure)
        squares = np.bincount(arm, residuals**2 + (outcome - self._lowest) * (data.exposure - 1)).clip(0)
        # An arm without events shows no dispersion of its own.
        pooled = np.full(len(totals), squares.sum() / totals.sum())
        self._dispersion = np.divide(squares, totals, out=pooled, where=totals > 0)
        self._sizes = np.bincount(arm)
        self.counts = EventCounts(np.bincount(arm, data.exposure), self._lowest, np.inf)
        self._exposures = [data.exposure[arm == each] for each in range(len(totals))]

    def draw_like_source(self, means: Floats, rng: np.random.Generator) -> Floats:
        exposures = np.column_stack([np.resize(own, len(means)) for own in self._exposures])
        return self._quantiles(means, _uniforms(len(means), rng), exposures)

    def drawn(self, rng: np.random.Generator) -> Self:
        other = copy(self)
        other._dispersion = self._dispersion * _variance_ratios(self._sizes, rng)
        return other

    def _quantiles(self, means: Floats, uniforms: Floats, exposures: Floats | float = 1.0) -> Floats:
        from scipy.stats import binom, nbinom

        columns, counts = [], np.maximum(means * exposures - self._lowest, 1e-12)
        for mean, excess in zip(counts.T, (exposures * (self._dispersion - 1)).T, strict=True):
            # Both families tend to the Poisson as the dispersion nears 1.
            if np.all(excess > 0):
                dispersion = 1 + np.maximum(excess, 0.001)
                columns.append(nbinom.ppf(uniforms[:, 0], mean / (dispersion - 1), 1 / dispersion))
            else:
                tries = np.ceil(mean / np.clip(-excess, 0.001, 1)).astype(np.int64)
                columns.append(binom.ppf(uniforms[:, 0], tries, mean / tries))
        return np.asarray(self._lowest + np.column_stack(columns))


class ContinuousNoise(Noise):
    def __init__(self, arm: Integers, outcome: Floats, means: Floats, residuals: Floats) -> None:
        self._signed = bool(outcome.min() < 0)
        self.bounds, self._power = (-np.inf, np.inf), 0.0
        if not self._signed:
            self.bounds = (float(outcome.min()) / 2, _FURTHEST_MEAN * float(outcome.max()))
            means = _above_zero(means)
            self._power = min(_POWERS, key=lambda power: misfit_of_spread(arm, means, residuals, power))
        self.description = (
            f"the mean plus noise shaped like the residuals, with each arm's own spread{_POWERS[self._power]}"
            + ("" if self._signed else ". None is negative")
        )
        residuals = residuals / means**self._power
        self._spread = np.sqrt(np.bincount(arm, residuals**2) / np.bincount(arm))
        shape = np.sort(residuals / np.where(self._spread > 0, self._spread, 1)[arm])
        # Draws are uniform between neighbouring residuals. These are that distribution's exact moments.
        shape -= (shape[1:] + shape[:-1]).mean() / 2
        variance = (shape[1:] ** 2 + shape[1:] * shape[:-1] + shape[:-1] ** 2).mean() / 3
        self._shape = shape / (np.sqrt(variance) or 1)
        self._floor, self._sizes = float(outcome.min()) / 4, np.bincount(arm)

    def drawn(self, rng: np.random.Generator) -> Self:
        other = copy(self)
        other._spread = self._spread * np.sqrt(_variance_ratios(self._sizes, rng))
        return other

    def _quantiles(self, means: Floats, uniforms: Floats) -> Floats:
        spread = self._spread * means**self._power
        outcomes = means + spread * np.interp(uniforms, np.linspace(0, 1, len(self._shape)), self._shape)
        if self._signed:
            return np.asarray(outcomes)
        # Raising the lowest outcomes to the floor would raise the mean, so all are scaled back towards it.
        room = np.maximum(means - self._floor, 0)
        raised = room + spread * self._shortfall(-room / np.where(spread > 0, spread, np.inf))
        above_floor = np.maximum(outcomes - self._floor, 0) * room / np.where(raised > 0, raised, 1)
        return np.asarray(self._floor + above_floor)

    def _shortfall(self, limits: Floats) -> Floats:
        """The mean of max(limit − noise, 0), which is the integral of the noise's distribution function."""
        shape, ranks = self._shape, np.linspace(0, 1, len(self._shape))
        areas = np.append(0, np.cumsum(np.diff(shape) * (ranks[1:] + ranks[:-1]) / 2))
        below = np.maximum(np.searchsorted(shape, limits, side="right") - 1, 0)
        rest = np.maximum(limits - shape[below], 0) * (ranks[below] + np.interp(limits, shape, ranks)) / 2
        return np.asarray(areas[below] + rest)


def _uniforms(patients: int, rng: np.random.Generator) -> Floats:
    return np.maximum(rng.random((patients, 1)), np.finfo(float).eps)


def _variance_ratios(sizes: Integers, rng: np.random.Generator) -> Floats:
    """Each arm's true variance over its estimate, as for normal samples."""
    return np.asarray((sizes - 1) / rng.chisquare(sizes - 1))


def _above_zero(means: Floats) -> Floats:
    return means.clip(max(np.quantile(means, 0.01), means.mean() / 20, 1e-300))


def misfit_of_spread(arm: Integers, means: Floats, residuals: Floats, power: float) -> float:
    """The deviance of a spread that follows this power of the mean, by a Laplace law to forgive outliers."""
    means = _above_zero(means)
    sizes = np.bincount(arm, np.abs(residuals) / means**power) / np.bincount(arm)
    spreads = np.maximum(sizes[arm] * means**power, np.finfo(float).tiny)
    return float(2 * np.log(spreads).sum())


def noise_for(records: PatientTable, means: Floats, residuals: Floats) -> Noise:
    arm, outcome = records.arm, records.outcome
    if records.exposure is not None and outcome.any():
        return CountNoise(records, residuals)
    if np.isin(outcome, (0, 1)).all():
        return BinaryNoise(arm)
    if outcome.min() >= 0 and outcome.max() <= _LARGEST_COUNT and not (outcome % 1).any():
        return CountNoise(records, residuals)
    return ContinuousNoise(arm, outcome, means, residuals)
