"""The score test of a regression's coefficient, with a sandwich variance and a correction for skewness."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from simtrial.stats.arrays import Floats
from simtrial.stats.comparison import Comparison, sandwich_freedom, skewness_corrected
from simtrial.stats.cumulative_logit import ExpectedLogit
from simtrial.stats.newton import Derivatives, maximize
from simtrial.stats.sequential_regression import Completion
from simtrial.stats.survival import PartialLikelihood

# The risk sets may make a score at most this many times as skewed as the allocation does.
MOST_DEPLETION = 3


def most_skewness(sizes: tuple[float, float], null: float, events: float) -> float:
    """A limit, from how skewed two groups' split of the events would be if everyone stayed at risk.

    A real effect empties one risk set, which is no reason to discount a test of equal arms.
    """
    odds = sizes[1] * math.exp(null) / sizes[0]
    return MOST_DEPLETION * abs(1 - odds) / math.sqrt(odds * events)


class RegressionLikelihood(Protocol):
    """A weighted and penalized log likelihood."""

    def __call__(self, coefficients: Floats) -> tuple[float, Derivatives]: ...

    def residuals(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """Each patient's residual, with the variance and the third cumulant that the model gives it."""


class CoefficientScore(Comparison):
    """The first column of the `design` is 1 in the second group and 0 in the first."""

    is_ratio = True

    def __init__(
        self,
        likelihood: RegressionLikelihood,
        design: Floats,
        weights: Floats,
        *,
        runs_off: float = 0.0,
        least_dispersion: float = 1.0,
        completion: Completion | None = None,
    ) -> None:
        """`runs_off` is the estimate if that is infinite or undefined, as when a group has no events."""
        self._likelihood, self._design, self._weights = likelihood, design, weights
        self._completion, self._share = completion, completion.share if completion else 1.0
        self._runs_off, self._least_dispersion = runs_off, least_dispersion / self._share
        self._nuisance = np.zeros(design.shape[1] - 1)
        self._held: dict[float, tuple[float, float, float]] = {}

    @cached_property
    def freedom(self) -> float:  # type: ignore[override]
        if not np.ptp(self._weights):
            return math.inf
        residuals, _, contrast = self._at_fit
        is_known = self._completion.is_observed if self._completion else True
        return sandwich_freedom(self._weights * contrast * is_known, residuals)

    @property
    def estimate(self) -> float:
        return self._runs_off or float(self._fitted[0])

    def approximation(self, null: float) -> tuple[float, float]:
        score, information, _ = self._cumulants(null)
        return null + score / information, min(math.sqrt(self._dispersion[0] / information), 2.0)

    def statistic(self, null: float) -> float:
        (score, information, skewness), (dispersion, inflation) = self._cumulants(null), self._dispersion
        return skewness_corrected(
            score / math.sqrt(dispersion * information), skewness * math.sqrt(inflation)
        )

    def information(self, null: float) -> float:
        return self._dispersion[0] * self._cumulants(null)[1] * self._share**2

    @cached_property
    def _fitted(self) -> Floats:
        return maximize(self._likelihood, np.append(0.0, self._nuisance)).point

    @cached_property
    def _at_fit(self) -> tuple[Floats, Floats, Floats]:
        """Each patient's residual, its variance under the model, and their contrast."""
        residuals, variances, _ = self._likelihood.residuals(self._fitted)
        # Where a group has no events, the fitted variances would leave the other's contrast at 0.
        at_null = self._likelihood.residuals(np.append(0.0, self._fitted[1:]))[1]
        return residuals, variances, self._contrast(at_null)

    @cached_property
    def _dispersion(self) -> tuple[float, float]:
        """The sandwich variance of the score over the information, and over the model's own variance."""
        weights, is_weighted = self._weights, bool(np.ptp(self._weights))
        if not (is_weighted or self._completion or np.ptp(self._design[:, 1:], axis=0).any()):
            return self._least_dispersion * weights[0], 1.0
        residuals, variances, contrast = self._at_fit
        loadings = weights * contrast
        terms = loadings * residuals + self._through_predictions(loadings)
        sandwich, nominal = terms @ terms, np.square(loadings) @ variances
        inflation = float(sandwich / nominal) if nominal > 1e-4 * weights.mean() ** 2 else 1.0
        inflation = max(inflation, self._least_dispersion)
        # A mean of the weights by their information. There is none if one group was at risk at no event.
        information = (weights * contrast**2) @ variances
        return inflation * float(nominal / information if information else weights.mean()), inflation

    def _through_predictions(self, loadings: Floats) -> Floats | float:
        """What each patient adds to the score by teaching the predictions for the missing outcomes."""
        if self._completion is None:
            return 0.0
        if isinstance(self._likelihood, ExpectedLogit):
            loadings = loadings[:, None] * self._likelihood.residual_slopes(self._fitted)
        return self._completion.influence(loadings)[1]

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """The efficient score, its information and its skewness, at the best fit with this coefficient."""
        if null not in self._held:
            if len(self._nuisance):
                self._nuisance = self._profile(null)
            coefficients = np.append(null, self._nuisance)
            score, information = self._likelihood(coefficients)[1]()
            efficient = information[0, 0]
            if len(self._nuisance):
                efficient -= information[0, 1:] @ np.linalg.solve(information[1:, 1:], information[1:, 0])
            _, variances, thirds = self._likelihood.residuals(coefficients)
            terms = self._weights * self._contrast(variances)
            skewness = (
                (terms * terms * terms) @ thirds / max(float((terms * terms) @ variances), 1e-100) ** 1.5
            )
            if isinstance(self._likelihood, PartialLikelihood) and not np.ptp(self._weights):
                second = float(self._design[:, 0].sum())
                most = most_skewness((len(self._design) - second, second), null, float(variances.sum()))
                skewness = np.clip(skewness, -most, most)
            self._held[null] = float(score[0]), max(float(efficient), 1e-12), float(skewness)
        return self._held[null]

    def _profile(self, null: float) -> Floats:
        def objective(nuisance: Floats) -> tuple[float, Derivatives]:
            value, derivatives = self._likelihood(np.append(null, nuisance))

            def of_nuisance() -> tuple[Floats, Floats]:
                score, information = derivatives()
                return score[1:], information[1:, 1:]

            return value, of_nuisance

        return maximize(objective, self._nuisance).point

    def _contrast(self, variances: Floats) -> Floats:
        """Each patient's group, less the share of the information that the second group has."""
        working, group = self._weights * variances, self._design[:, 0]
        return np.asarray(group - group @ working / max(working.sum(), 1e-300))
