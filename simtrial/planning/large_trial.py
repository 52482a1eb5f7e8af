"""What a design's analysis would estimate without sampling error: the assumed effect, and that of a null."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula, Population
from simtrial.outcomes.analysis_set import AnalysisSet
from simtrial.protocol.analysis_plan import AdjustmentTerm, AnalysisPlan
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.results.monte_carlo import standard_error
from simtrial.sources import answers
from simtrial.sources.adherence import as_assigned
from simtrial.sources.fresh import FreshPatients
from simtrial.sources.null import NullPopulation
from simtrial.sources.regimes import AsCompared, null_of
from simtrial.stats.stratified import StratifiedGenerator

PATIENTS, BATCHES = 20_000, 10
# Where outcomes must be drawn, their noise must not move a null off its margin.
PATIENTS_FOR_A_MARGIN = 100_000
# In log odds, log rate or log hazard. The last leaves almost no event, or nothing else.
BRACKETS = (1.0, 3.0, 12.0)


class Null(NamedTuple):
    """A population of which a claim is just false."""

    kind: Literal["no effect", "margin", "beyond range", "same effect", "no net effect"]
    population: NullPopulation


@dataclass(frozen=True, eq=False)
class LargeTrial:
    """Many eligible patients, each of whom is assigned every arm."""

    plan: Plan
    analysis: AnalysisPlan
    event_share: float = 1.0
    """Follow-up ends once this share has had an event, since a hazard ratio may change with time."""
    among: Formula | None = None
    """The design's own eligibility."""

    @cached_property
    def patients(self) -> Cohort:
        sampler = FreshPatients(
            replace(self.plan, adherence=()), self._compared(self._population), Streams(0, 0)
        )
        is_delicate = self.analysis.margin and not self.plan.setting.outcome.means_suffice
        count = PATIENTS_FOR_A_MARGIN if is_delicate else PATIENTS
        mix = sampler.mix(self.plan.setting.patients)
        return sampler.eligible(count, mix, np.random.default_rng(0), self.among)

    @cached_property
    def outcomes(self) -> Floats:
        return self._outcomes_in(self._compared(self._population), self.patients.means)

    @cached_property
    def effects(self) -> list[float]:
        """Each further arm's true effect on the declared measure: a difference, or a log ratio."""
        return [self.effect_in(self._population, arm) for arm in range(1, len(self.plan.setting.compared))]

    @cached_property
    def errors(self) -> list[float]:
        """The Monte Carlo errors of `effects`, by batch means."""
        batch = np.tile(np.arange(len(self.patients)) % BATCHES, 2)
        pairs = (self._paired(self._population, arm) for arm in range(1, len(self.plan.setting.compared)))
        return [
            standard_error(np.array([self._estimate(each.among(batch == n)) for n in range(BATCHES)]))
            for each in pairs
        ]

    @property
    def constant_terms(self) -> list[str]:
        """The adjustment's terms that are the same for all these patients, and so adjust for nothing."""
        terms = [term for term in (*self.analysis.covariates, *self.analysis.factors) if not term.is_site]
        return [term.name for term in terms if self._values(term).nunique(dropna=False) == 1]

    def effect_in(self, population: Population, arm: int) -> float:
        return self._estimate(self._paired(population, arm))

    def _estimate(self, patients: AnalysisSet) -> float:
        if np.array_equal(*patients.outcome.reshape(2, -1)):
            return 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            comparison = self.plan.setting.outcome.compare(patients, 1, self.analysis.measure)
            return comparison.estimate if comparison else np.nan

    def _paired(self, population: Population, arm: int) -> AnalysisSet:
        """All the patients on the control, and then all of them again on this arm."""
        kind, plan, count = self.plan.setting.outcome, self.analysis, len(self.patients)
        population = self._compared(population)
        means = answers.means(population, self.patients.with_hidden()).to_numpy(float)
        values, limit = means[:, [0, arm]], np.inf
        # Where they can, means serve as outcomes without noise.
        if not kind.means_suffice:
            values = self._outcomes_in(population, means)[:, [0, arm]]
        if (horizon := kind.time_at_risk(self.plan.default_follow_up)) is not None:
            limit = np.quantile(values, self.event_share) if plan.is_ratio else horizon
        factors = [pd.factorize(self._values(term))[0] for term in plan.factors if not term.is_site]
        covariates = [
            pd.get_dummies(self._values(term).to_frame(), drop_first=True) for term in plan.covariates
        ]
        return AnalysisSet(
            arms=2,
            arm=np.repeat([0, 1], count),
            outcome=np.minimum(values, limit).T.ravel(),
            censored=(values > limit).T.ravel(),
            weights=np.ones(2 * count),
            covariates=np.tile(np.column_stack([np.empty((count, 0)), *covariates]).astype(float), (2, 1)),
            factors=np.tile(np.column_stack([np.empty((count, 0), np.int64), *factors]), (2, 1)),
        )

    def null_for(self, claim: str) -> Null:
        setting, others = self.plan.setting, len(self.plan.setting.compared) - 1
        if claim == "differs":
            return Null("same effect", self._null([self._shift_to(each)[0] for each in self.effects]))
        if claim in ("rule", "gain"):
            # Every rule is then exactly as good as every arm.
            costs = (setting.sign * (setting.costs[1:] - setting.costs[0])).tolist()
            return Null("no net effect" if any(costs) else "no effect", self._null(costs, is_additive=True))
        shift, is_reached = self._shift_to(self.analysis.null)
        population = self._null([shift] * others)
        return Null("beyond range" if not is_reached else "margin" if shift else "no effect", population)

    def _shift_to(self, target: float) -> tuple[float, bool]:
        """The effect on the outcome's own scale that puts the measure at `target`, and whether any does."""
        from scipy.optimize import brentq

        if not target or self.plan.setting.outcome.scale.is_linear:
            return target, True
        others, known = len(self.plan.setting.compared) - 1, {0.0: -target}

        def excess(shift: float) -> float:
            if shift not in known:
                known[shift] = self.effect_in(self._null([shift] * others), 1) - target
            return known[shift]

        # The measure is monotone in the shift, but a longer mean time needs a lower hazard.
        side = 1.0 if (excess(BRACKETS[0]) + target) * target > 0 else -1.0
        for end in BRACKETS:
            if excess(side * end) * target >= 0:
                return float(brentq(excess, 0.0, side * end, xtol=1e-4)), True
        return side * BRACKETS[-1], False

    def _null(self, effects: list[float], *, is_additive: bool = False) -> NullPopulation:
        original, outcome = self._population, self.plan.setting.outcome
        if self.plan.setting.second:
            return null_of(original, self.plan.setting, effects)
        return NullPopulation(
            original=original,
            better=original.better,
            outcome=outcome,
            effects=effects,
            is_additive=is_additive,
        )

    @property
    def _population(self) -> Population:
        return as_assigned(cast(Population, self.plan.study.population), self.plan)

    def _compared(self, population: Population) -> Population:
        return AsCompared.of(population, self.plan.setting)

    def _outcomes_in(self, population: Population, means: Floats) -> Floats:
        # Even draws leave almost no noise in a figure that the user stated, such as a hazard ratio.
        rng = StratifiedGenerator(1, BATCHES)
        return answers.outcomes(population, self.patients.with_hidden(), means, rng)

    def _values(self, term: AdjustmentTerm) -> pd.Series:
        patients = self.patients.covariates
        return pd.Series(term.formula(patients)) if term.formula else patients[term.name]
