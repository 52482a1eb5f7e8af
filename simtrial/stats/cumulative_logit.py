"""The proportional odds model, after McCullagh ("Regression models for ordinal data")."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from simtrial.stats.arrays import Floats, Integers
from simtrial.stats.newton import Derivatives

# A level that the covariates separate from the rest would leave its threshold without information.
_THRESHOLD_PENALTY = 1e-9


class LevelTerms(NamedTuple):
    """For each patient, at the level that they had."""

    log_chance: Floats
    score: Floats
    """The slope of `log_chance` on the predictor."""
    slope_below: Floats
    """The logistic density at the threshold below the level. With the one above, it is the information."""
    slope_above: Floats
    at_least: Floats
    beyond: Floats


def level_terms(thresholds: Floats, rank: Integers, predictor: Floats) -> LevelTerms:
    """The chance of a rank above k is expit(predictor − thresholds[k])."""
    edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
    at_least, beyond = expit(predictor - edges[rank]), expit(predictor - edges[rank + 1])
    # This form of their difference holds far out in either tail.
    chance = at_least * expit(edges[rank + 1] - predictor) * -np.expm1(-np.diff(edges))[rank]
    return LevelTerms(
        np.log(np.maximum(chance, 1e-300)),
        1 - at_least - beyond,
        at_least * (1 - at_least),
        beyond * (1 - beyond),
        at_least,
        beyond,
    )


class CumulativeLogit:
    """Its coefficients are the design's, and then each threshold's distance from its `start`."""

    def __init__(
        self,
        design: Floats,
        rank: Integers,
        *,
        weights: Floats | None = None,
        offset: Floats | float = 0.0,
        penalty: Floats | float = 0.0,
    ) -> None:
        """`rank` counts from 0, and skips none. The `design` has no intercept."""
        self._design, self._rank, self._offset = design, rank, offset
        self._weights = np.ones(len(rank)) if weights is None else weights
        self._totals = np.bincount(rank, self._weights)
        self.start: Floats = logit(self._totals.cumsum()[:-1] / self._totals.sum()) + np.mean(offset)
        self._is_at = 1.0 * (rank == np.arange(len(self._totals))[:, None])
        self._penalty = np.full(design.shape[1] + len(self.start), _THRESHOLD_PENALTY)
        self._penalty[: design.shape[1]] = penalty

    def __call__(self, coefficients: Floats) -> tuple[float, Derivatives]:
        design, weights, is_at, own = self._design, self._weights, self._is_at, self._design.shape[1]
        predictor, thresholds = self._split(coefficients)
        shrinkage, gaps = self._penalty * coefficients, np.diff(thresholds)

        def derivatives() -> tuple[Floats, Floats]:
            below, above = weights * terms.slope_below, weights * terms.slope_above
            # An inner level's chance also depends on the gap between its two thresholds.
            odds = np.exp(-gaps) / -np.expm1(-gaps)
            pull, bend = self._totals[1:-1] * odds, self._totals[1:-1] * odds * (1 + odds)
            at_thresholds = is_at[:-1] @ (weights * terms.beyond) - is_at[1:] @ (
                weights * (1 - terms.at_least)
            )
            at_thresholds[1:] += pull
            at_thresholds[:-1] -= pull
            density, steps = is_at[1:] * below + is_at[:-1] * above, np.diff(np.eye(len(thresholds)), axis=0)
            information = np.diag(self._penalty)
            information[:own, :own] += (design.T * (below + above)) @ design
            information[own:, own:] += np.diag(density.sum(axis=1)) + (steps.T * bend) @ steps
            information[own:, :own] = -density @ design
            information[:own, own:] = information[own:, :own].T
            return np.append((weights * terms.score) @ design, at_thresholds) - shrinkage, information

        if (gaps <= 0).any():
            return -np.inf, derivatives
        terms = level_terms(thresholds, self._rank, predictor)
        return float(weights @ terms.log_chance - shrinkage @ coefficients / 2), derivatives

    def residuals(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The scores for the predictor, which are Li and Shepherd's probability-scale residuals."""
        predictor, thresholds = self._split(coefficients)
        at_least = expit(predictor - np.concatenate([[-np.inf], thresholds, [np.inf]])[:, None])
        chances, scores = at_least[:-1] - at_least[1:], 1 - at_least[:-1] - at_least[1:]
        squares = chances * scores * scores
        return (scores * self._is_at).sum(axis=0), squares.sum(axis=0), (squares * scores).sum(axis=0)

    def _split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        own = self._design.shape[1]
        return self._offset + self._design @ coefficients[:own], self.start + coefficients[own:]


class ExpectedLogit(CumulativeLogit):
    """The expected log likelihood of patients who have only a chance of being `above` each threshold."""

    def __init__(self, design: Floats, above: Floats, weights: Floats, penalty: Floats) -> None:
        chances = -np.diff(above, prepend=1, append=0)
        self._patient, rank = np.nonzero(chances > 0)
        self._chances, self._whole = chances[self._patient, rank], design
        super().__init__(
            design[self._patient], rank, weights=weights[self._patient] * self._chances, penalty=penalty
        )

    def residuals(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        scores, variances, thirds = (
            np.bincount(self._patient, self._chances * each).astype(float)
            for each in super().residuals(coefficients)
        )
        return scores, variances, thirds

    def residual_slopes(self, coefficients: Floats) -> Floats:
        """How each patient's residual rises with their chance of being above each threshold."""
        own = self._whole.shape[1]
        edges = np.concatenate([[-np.inf], self.start + coefficients[own:], [np.inf]])
        at_least = expit((self._whole @ coefficients[:own])[:, None] - edges)
        return np.asarray(at_least[:, :-2] - at_least[:, 2:])
