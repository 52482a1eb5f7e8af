"""The patients of one analysis, and the measures on which their arms may be compared."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.links import Scale
from simtrial.stats.sequential_regression import Completion, History
from simtrial.stats.standardization import StandardizedMeans, ridge_penalty, standard_scores

EffectMeasure = Literal["difference", "risk ratio", "odds ratio", "rate ratio", "hazard ratio"]
UNPENALIZED = 1e-9


@dataclass(frozen=True, kw_only=True)
class AnalysisSet:
    """A row a patient. The outcome is in its own direction, and may be NaN only if there is a `history`."""

    arms: int
    arm: Integers
    outcome: Floats
    censored: Flags
    weights: Floats
    covariates: Floats
    """Patients by the terms to adjust for, apart from the `factors`."""
    factors: Integers
    """Patients by the factors to adjust for, by which a test may stratify."""
    exposure: Floats = field(default_factory=lambda: np.empty(0))
    """A count was over this much follow-up (default 1), and `outcome` is the count divided by it."""
    history: History | None = None

    def __post_init__(self) -> None:
        if not len(self.exposure):
            object.__setattr__(self, "exposure", np.ones(len(self.arm)))

    def among(self, rows: Flags) -> Self:
        if rows.all():
            return self
        names = (
            each.name for each in fields(self) if each.name != "arms" and getattr(self, each.name) is not None
        )
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def observed(self) -> Self:
        """Those who have an outcome."""
        return self if self.history is None else replace(self.among(~np.isnan(self.outcome)), history=None)

    def completion(self, outcome: Floats, scale: Scale, events: float) -> Completion | None:
        """Predictions for those of these outcomes that are missing, if any is."""
        if (history := self.history) is None or not np.isnan(outcome).any():
            return None
        terms, arms = standard_scores(self.terms), self.arm[:, None] == np.arange(self.arms)
        ridge = ridge_penalty(terms.shape[1] + history.readings.shape[1], events)
        return Completion(arms, terms, history, outcome, self.weights * self.exposure, scale, ridge)

    def pair(self, arm: int) -> Self:
        """The patients on the control, as arm 0, and on that arm, as arm 1."""
        if self.arms == 2:
            return self
        both = self.among((self.arm == 0) | (self.arm == arm))
        return replace(both, arms=2, arm=np.sign(both.arm))

    @cached_property
    def terms(self) -> Floats:
        """The covariates, and an indicator for each level of each factor but its first."""
        indicators = [factor[:, None] == np.unique(factor)[1:] for factor in self.factors.T]
        return np.concatenate([self.covariates, *indicators], axis=1)

    @property
    def strata(self) -> Integers:
        """A number for each combination of the factors."""
        strata = np.zeros(len(self.arm), dtype=np.int64)
        for factor in self.factors.T:
            strata = strata * (factor.max(initial=0) + 1) + factor
        return strata

    def standardized(self, outcome: Floats, scale: Scale, events: float) -> StandardizedMeans:
        completion = self.completion(outcome, scale, events)
        return StandardizedMeans(
            self.arm, self.arms, outcome, self.terms, self.weights, scale, events, self.exposure, completion
        )

    def regression(self, terms: Floats, events: float, *, intercept: bool) -> tuple[Floats, Floats]:
        """A design that starts with an indicator for each arm but the control, and its columns' penalties."""
        arms = self.arm[:, None] == np.arange(1, self.arms)
        leading, scores = (
            np.column_stack([arms, np.ones((len(arms), int(intercept)))]),
            standard_scores(terms),
        )
        ridge = ridge_penalty(scores.shape[1], events)
        penalties = np.array([UNPENALIZED] * leading.shape[1] + [ridge] * scores.shape[1])
        return np.concatenate([leading, scores], axis=1), penalties * self.weights.mean()
