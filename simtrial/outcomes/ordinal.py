"""An outcome on an ordered scale, under proportional odds. Its mean is the mean utility."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit, logit, ndtr

from simtrial.errors import InputError
from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.outcomes.base import LARGEST, Outcome
from simtrial.outcomes.likelihood import LEAST_INFORMATION, Agreement, Baseline, Observations, Semiparametric
from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.comparison import Comparison
from simtrial.stats.cumulative_logit import CumulativeLogit, ExpectedLogit, LevelTerms, level_terms
from simtrial.stats.links import Identity, Logit, Scale
from simtrial.stats.newton import maximize
from simtrial.stats.score_test import CoefficientScore
from simtrial.stats.sequential_regression import Completion
from simtrial.stats.standardization import StandardizedMeans
from simtrial.stats.two_sample import BinomialScore

MOST_LEVELS = 50
# Published shares are rounded.
SHARES_TOLERANCE = 0.0105
Figure = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


class OrdinalOutcome(Outcome):
    """One of several ordered levels. An arm's formula is the log odds ratio of a higher level."""

    mean_range: ClassVar[tuple[float, float]] = (-100.0, 100.0)
    cure: ClassVar[str] = "Give the logarithm of an odds ratio, such as log(1.5)."
    parameter: ClassVar[str] = "log odds ratio"
    scale: ClassVar[Scale] = Logit()
    measures: ClassVar[tuple[EffectMeasure, ...]] = ("odds ratio", "difference")
    undeclared_measure: ClassVar[EffectMeasure] = "odds ratio"
    noun: ClassVar[str] = "a level on an ordered scale"
    predictor_name: ClassVar[str] = "log odds of a higher level"
    means_suffice: ClassVar[bool] = False

    kind: Literal["ordinal"] = "ordinal"
    shares: list[Annotated[float, Field(gt=0, lt=1)]] = Field(min_length=2, max_length=MOST_LEVELS)
    """The share of patients at each level, from the lowest up, where the log odds ratio is 0."""
    levels: list[Figure] | None = None
    """The levels as numbers, in rising order. Default: 0, 1, 2 and so on."""
    utilities: list[Figure] | None = None
    """What each level is worth, all rising or all falling. `better` refers to these. Default: the levels."""

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if abs((total := sum(self.shares)) - 1) > SHARES_TOLERANCE:
            raise InputError(
                f"`shares` sum to {total:.4g}. Give each level's own share, so that they sum to 1."
            )
        for key, given in (("levels", self.levels), ("utilities", self.utilities)):
            if given is not None and len(given) != len(self.shares):
                raise InputError(
                    f"`{key}` has {len(given)} figures, and the scale has {len(self.shares)} levels. "
                    "Give one for each level."
                )
        if any(lower >= higher for lower, higher in pairwise(self._levels)):
            raise InputError('`levels` must rise. If a lower level is better, set better = "lower".')
        if ((steps := np.diff(self._utilities)) > 0).any() == (steps < 0).any():
            raise InputError(
                "`utilities` must rise or fall along the levels, though neighbours may tie. Put them in the "
                "order of the levels."
            )
        return self

    @classmethod
    def keys_seen_in(cls, outcomes: Floats, possible: Sequence[float] = ()) -> dict[str, Any]:
        levels = np.union1d(outcomes, possible)
        # A level that nobody had is rare, and not impossible.
        counts = np.bincount(np.searchsorted(levels, outcomes), minlength=len(levels)).clip(0.5)
        if not 2 <= len(levels) <= MOST_LEVELS:
            raise InputError(
                f"an ordinal outcome has 2 to {MOST_LEVELS} levels, and this one has {len(levels)}. "
                'Group its values, or set outcome_type = "normal".'
            )
        return {"levels": levels.tolist(), "shares": (counts / counts.sum()).tolist()}

    @property
    def _levels(self) -> Floats:
        return np.array(self.levels or range(len(self.shares)), dtype=float)

    @property
    def _utilities(self) -> Floats:
        return np.array(self.utilities) if self.utilities else self._levels

    @property
    def _stated(self) -> "ProportionalOdds":
        thresholds = logit(np.cumsum(self.shares)[:-1] / sum(self.shares))
        return ProportionalOdds(1.0, self, self._levels, self._utilities, thresholds)

    @property
    def mean_name(self) -> str:
        return "mean utility score" if self.utilities else "mean level"

    def measure_name(self, measure: EffectMeasure) -> str:
        return super().measure_name(measure) + " of a higher level" * (measure == "odds ratio")

    @property
    def possible_means(self) -> tuple[float, float]:
        return float(self._utilities.min()), float(self._utilities.max())

    @property
    def admitted(self) -> str:
        return f"one of the levels {', '.join(f'{level:g}' for level in self._levels)}"

    def admits(self, outcomes: Floats) -> Flags:
        return np.isin(outcomes, self._levels)

    def check_supplied(self, outcomes: Floats) -> None:
        if (others := outcomes[~self.admits(outcomes)]).size:
            raise InputError(
                f"it gave the outcome {others[0]:.6g}, which is no level of its scale. Have `outcomes` "
                "return levels, as `OrdinalOutcome.draw` does, and `means` their mean utilities."
            )

    def direction(self, measure: EffectMeasure) -> float:
        return -1.0 if measure == "odds ratio" and self._utilities[-1] < self._utilities[0] else 1.0

    def utility(self, outcomes: Any) -> Any:
        return np.interp(outcomes, self._levels, self._utilities) if self.utilities else outcomes

    def means(self, parameters: Floats) -> Floats:
        return self._stated.means(parameters[..., 0])

    def potential(self, parameters: Floats, rng: np.random.Generator) -> Floats:
        return self._stated.quantiles(parameters[..., 0], rng.random((len(parameters), 1)))

    def quantiles(self, parameters: Floats, scores: Floats) -> Floats:
        return self._stated.quantiles(parameters[:, 0], ndtr(-scores))

    def support(self, parameters: Floats) -> tuple[Floats, Floats]:
        return self._levels, -np.diff(expit(parameters - self._stated.thresholds), prepend=1, append=0)

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Levels under the odds ratios that give these mean utilities."""
        return self.potential(self._log_odds_ratios(means)[..., None], rng)

    def shifted(self, means: Floats, effect: float) -> Floats:
        return self._stated.means(self._log_odds_ratios(means) + effect)

    def moved(self, outcomes: Floats, means: Floats, targets: Floats, rng: np.random.Generator) -> Floats:
        """Each outcome's uniform draw is recovered, up to chance, and held against the new shares."""
        edges, rank = np.r_[-np.inf, self._stated.thresholds, np.inf], np.searchsorted(self._levels, outcomes)
        above, reached = expit(self._log_odds_ratios(means) - edges[[rank + 1, rank]])
        chances = above + rng.random(outcomes.shape) * (reached - above)
        return self._stated.quantiles(self._log_odds_ratios(targets), chances)

    def _log_odds_ratios(self, means: Floats) -> Floats:
        grid = self.direction("odds ratio") * np.linspace(-25, 25, 5001)
        return np.interp(means, self._stated.means(grid), grid)

    def likelihood(self, sign: float, arms: int) -> "ProportionalOdds":
        return ProportionalOdds(sign, self)

    def information_count(self, patients: AnalysisSet) -> float:
        return _beside_the_mode(patients.outcome)

    def arm_means(self, patients: AnalysisSet) -> StandardizedMeans:
        return patients.standardized(
            self.utility(patients.outcome), Identity(), self.information_count(patients.observed)
        )

    def compare(self, patients: AnalysisSet, arm: int, measure: EffectMeasure) -> Comparison | None:
        if measure == "difference":
            # On a bounded scale, a mean near either end is as skewed as a risk.
            width = self.largest_difference
            shares = (self.utility(patients.outcome) - self._utilities.min()) / width
            means = patients.standardized(shares, Identity(), self.information_count(patients.observed))
            return means.score(arm, BinomialScore, is_ratio=False, is_binary=False, unit=width)
        pair = patients.pair(arm)
        if not np.ptp((known := pair.observed).outcome):
            return None
        control, own = known.outcome[known.arm == 0], known.outcome[known.arm == 1]
        runs_off = np.inf if own.min() >= control.max() else -np.inf if own.max() <= control.min() else 0.0
        is_above = np.heaviside(pair.outcome[:, None] - np.unique(known.outcome)[:-1], 0)
        completion = pair.completion(is_above, self.scale, self.information_count(known))
        design, likelihood = self.main_effects(pair, completion)
        return CoefficientScore(likelihood, design, pair.weights, runs_off=runs_off, completion=completion)

    def test_name(
        self, measure: EffectMeasure, *, has_covariates: bool, has_factors: bool, has_margin: bool
    ) -> str:
        if measure == "odds ratio":
            return "the robust score test in a proportional odds model"
        return "the robust score test of mean utilities" + ", by ANCOVA" * (has_covariates or has_factors)

    def main_effects(
        self, patients: AnalysisSet, completion: Completion | None = None
    ) -> tuple[Floats, CumulativeLogit]:
        design, penalties = patients.regression(
            patients.terms, self.information_count(patients.observed), intercept=False
        )
        likelihood = (
            ExpectedLogit(design, completion.values, patients.weights, penalties)
            if completion
            else CumulativeLogit(
                design, _ranks(patients.outcome), weights=patients.weights, penalty=penalties
            )
        )
        # A column of ones stands for each threshold.
        return np.column_stack([design, np.ones((len(design), len(likelihood.start)))]), likelihood


@dataclass(frozen=True)
class ProportionalOdds(Semiparametric):
    """The predictor is the log odds of a higher value. Thresholds lie between the values seen."""

    effect: ClassVar[str] = "odds ratio"
    description: ClassVar[str] = "ordered levels, under proportional odds"
    agreement_note: ClassVar[str] = "the gap is the widest between the shares at or below any level"

    sign: float
    kind: OrdinalOutcome
    values: Floats = field(default_factory=lambda: np.zeros(1))
    utilities: Floats = field(default_factory=lambda: np.zeros(1))
    thresholds: Floats = field(default_factory=lambda: np.empty(0))
    has_levels: bool = False
    """A population learns from the levels, and an estimator is given their utilities."""

    def given(self, data: Observations, predictor: Floats) -> Self:
        values, ranks = np.unique(self.sign * data.outcome, return_inverse=True)
        likelihood = CumulativeLogit(np.empty((len(ranks), 0)), ranks, offset=predictor)
        thresholds = likelihood.start + maximize(likelihood, np.zeros(len(values) - 1)).point
        utilities = self.kind.utility(values) if self.has_levels else values
        return replace(self, values=values, utilities=utilities, thresholds=thresholds)

    def log_likelihood(self, data: Observations, predictor: Floats) -> Floats:
        return self._terms(data, predictor).log_chance

    def working_response(self, data: Observations, predictor: Floats) -> tuple[Floats, Floats]:
        terms = self._terms(data, predictor)
        information = terms.slope_below + terms.slope_above + LEAST_INFORMATION
        return information, terms.score / information

    def moments(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        above, rises = self._above(predictors), self.utilities - self.utilities[0]
        mean = above @ np.diff(rises)
        slope = (above * (1 - above)) @ np.diff(rises)
        variance = np.maximum(above @ np.diff(rises**2) - mean**2, LEAST_INFORMATION)
        return self.sign * (self.utilities[0] + mean), self.sign * slope, variance

    def means(self, predictors: Floats) -> Floats:
        return np.asarray(self.sign * (self.utilities[0] + self._above(predictors) @ np.diff(self.utilities)))

    def informative(self, data: Observations) -> int:
        return _beside_the_mode(data.outcome)

    def regress(self, design: Floats, data: Observations, penalty: float) -> tuple[Floats, Floats]:
        likelihood = CumulativeLogit(design, _ranks(self.sign * data.outcome), penalty=penalty)
        point, information, _ = maximize(likelihood, np.zeros(design.shape[1] + len(likelihood.start)))
        own = slice(design.shape[1])
        return point[own], np.asarray(np.linalg.inv(information), dtype=float)[own, own]

    def baseline(self, data: Observations, predictor: Floats, loadings: Floats) -> Baseline:
        fitted, errors = replace(self.given(data, predictor), sign=1.0), loadings.shape[1]
        likelihood = CumulativeLogit(loadings, _ranks(self.sign * data.outcome), offset=predictor)
        information = likelihood(np.append(np.zeros(errors), fitted.thresholds - likelihood.start))[1]()[1]
        covariance = np.linalg.inv(information[errors:, errors:])
        followed = -covariance @ information[errors:, :errors]
        return _Thresholds(fitted, np.column_stack([followed, np.linalg.cholesky(covariance)]))

    def for_population(self, data: Observations) -> Semiparametric:
        return replace(self, has_levels=True)

    def quantiles(self, predictors: Floats, chances: Floats) -> Floats:
        return self.values[np.searchsorted(self.thresholds, predictors - logit(chances))]

    def agreement(self, data: Observations, weights: Floats, simulated: Floats) -> Agreement:
        source = weights @ (data.outcome[:, None] <= self.values) / weights.sum()
        fitted = np.searchsorted(np.sort(simulated), self.values, side="right") / len(simulated)
        return Agreement(float(np.abs(source - fitted).max()), len(weights), {})

    def _above(self, predictors: Floats) -> Floats:
        """The chance of a value above each threshold, along a new last axis."""
        return np.asarray(expit(predictors[..., None] - self.thresholds))

    def _terms(self, data: Observations, predictor: Floats) -> LevelTerms:
        return level_terms(self.thresholds, np.searchsorted(self.values, self.sign * data.outcome), predictor)


@dataclass(frozen=True)
class _Thresholds:
    fitted: ProportionalOdds
    loadings: Floats
    """Thresholds by errors: those of the coefficients, which they follow, and then their own."""

    def means(self, predictors: Floats) -> Floats:
        return self.fitted.means(predictors)

    def joint(self, predictors: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        means, slopes, variances = self.fitted.moments(predictors)
        above = self.fitted._above(predictors)
        joint = -(above * (1 - above) * np.diff(self.fitted.utilities)) @ self.loadings
        joint[..., : loadings.shape[-1]] += slopes[..., None] * loadings
        return means, joint, variances


def _ranks(outcomes: Floats) -> Integers:
    return np.unique(outcomes, return_inverse=True)[1]


def _beside_the_mode(outcomes: Floats) -> int:
    """These are what events are to a binary outcome."""
    return len(outcomes) - int(np.bincount(_ranks(outcomes)).max(initial=0))
