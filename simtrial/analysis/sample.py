"""From the record to the patients of an analysis: their weights, and the terms that it adjusts for."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from simtrial.analysis.design import TrialDesign, level_numbers
from simtrial.contracts import Data, Flags, Floats, Integers
from simtrial.data.record import Record
from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.protocol.analysis_plan import AdjustmentTerm
from simtrial.stats.comparison import Comparison
from simtrial.stats.glm import fit_glm
from simtrial.stats.links import Log, Logit
from simtrial.stats.sequential_regression import History
from simtrial.stats.standardization import standard_scores
from simtrial.stats.weights import inverse_weights

FEWEST_AN_ARM = 2
# No patient stands for more than twenty who left.
LEAST_OBSERVATION_PROBABILITY = 0.05


class Sample:
    """The known outcomes of a record, in the order of randomization and in their own direction."""

    def __init__(self, record: Record, design: TrialDesign, day: float | None = None) -> None:
        """Those still at risk on `day` are censored then."""
        self.record, self.design, self._kind = record, design, design.setting.outcome
        order, values, censored = record.recorded(self._kind, day)
        rows = order.argsort(kind="stable")
        self._recorded = values[rows]
        self.known = record.data_of(order[rows], self._kind.utility(self._recorded), censored[rows])
        self.rows = record.assignments.patient[self.known.order]
        """Each one's row among the record's patients."""
        self._held: dict[tuple[int, EffectMeasure], Comparison | None] = {}

    @cached_property
    def allocation_weights(self) -> Floats:
        """The weights for a chance of the arm that varied. Dropping an arm keeps the others' ratio."""
        return self._allocation_weights(self.known)

    @cached_property
    def observation_probability(self) -> Floats:
        """Each one's chance of giving an outcome, by the protocol's logistic regression on each arm.

        Where dropout follows the readings, there is one for the chance of going on from each visit.
        """
        record, known, model = self.record, self.known, self.design.dropout_model
        lost, chances = (
            record.measurements.assignment[np.isnan(record.measurements.value)],
            np.ones(len(known)),
        )
        if not ((model.covariates or model.by_arm or model.visits) and len(lost)):
            return chances
        ended = np.concatenate([known.order, lost])
        x, arm = record.patients.x[record.assignments.patient[ended]], record.assignments.arm[ended]
        readings = record.by_visit()[ended] if model.visits else x[:, :0]
        last = (~np.isnan(readings) * np.arange(1, readings.shape[1] + 1)).max(axis=1, initial=0)
        last[: len(known)] = readings.shape[1] + 1
        for step in np.unique(last[len(known) :]):
            stayed, visits = last >= step, [visit for visit in model.visits if visit < step]
            seen = np.ma.masked_invalid(readings[stayed][:, visits])
            causes = np.column_stack([self._causes(x[stayed]), np.where(seen.mask, seen.mean(axis=0), seen)])
            terms, went_on = np.column_stack([np.ones(len(causes)), _bending(causes)]), last[stayed] > step
            penalty = np.append(1e-9, np.ones(terms.shape[1] - 1))
            for each in np.intersect1d(arm[stayed][~went_on], known.arm):
                own = arm[stayed] == each
                fit = fit_glm(terms[own], 1.0 * went_on[own], Logit(), penalty=penalty)
                chances[known.arm == each] *= expit(terms[: len(known)][known.arm == each] @ fit.coefficients)
        return np.maximum(chances, LEAST_OBSERVATION_PROBABILITY)

    @property
    def dropout_weights(self) -> Floats:
        """The weights for dropout within an arm, where a chance that all its patients share cancels out."""
        has_model = self.design.dropout_model.covariates or self.design.dropout_model.visits
        return inverse_weights(self.observation_probability) if has_model else np.ones(len(self.known))

    @cached_property
    def pooled_weights(self) -> Floats:
        """The weights by which patients on different arms may be pooled, as they are under a rule."""
        return self.allocation_weights * inverse_weights(
            self.known.enroll_probability, self.observation_probability
        )

    @cached_property
    def patients(self) -> AnalysisSet:
        """Weighted so that each arm stands for all the eligible."""
        known = self.known
        weights = self.allocation_weights * self.dropout_weights * inverse_weights(known.enroll_probability)
        return self._analysis_set(known, self._recorded, weights)

    @cached_property
    def analysed(self) -> AnalysisSet:
        """Those whose arms are compared: all the randomized, if a reading foretells a missing outcome."""
        if not self._has_early_readings:
            return self.patients
        everyone, model = self.record.followed(self._kind), self.design.dropout_model
        outcome, readings = np.full(len(everyone), np.nan), everyone.readings.copy()
        outcome[self.known.order] = self._recorded
        for column, visit in zip(readings.T, self.design.setting.visits, strict=True):
            if isinstance(visit.outcome.scale, Log) and not self._kind.scale.is_linear:
                np.log1p(column, out=column)
        weights = self._allocation_weights(everyone) * inverse_weights(everyone.enroll_probability)
        return replace(
            self._analysis_set(everyone, outcome, weights),
            exposure=np.where(np.isnan(outcome), self.known.exposure.mean(), everyone.exposure),
            history=History(readings, _bending(self._causes(everyone.x)), model.visits),
        )

    @property
    def analysed_rows(self) -> Integers:
        return self.record.assignments.patient if self._has_early_readings else self.rows

    @cached_property
    def gain(self) -> float:
        """How many times as much as the outcomes alone the early readings let the analysis know."""
        return self._kind.arm_means(self.analysed).gain if self._has_early_readings else 1.0

    @property
    def is_weighted(self) -> bool:
        return len(self.known) > 0 and bool(np.ptp(self.analysed.weights))

    def barrier(self, *arms: int) -> str | None:
        """Why no weighting could speak for the population on these arms, if none could."""
        patients, names = self.record.patients, self.design.setting.arms
        if self._excludes_some:
            return "some eligible patients had no chance of enrollment"
        for arm in arms:
            if np.count_nonzero(patients.barred[:, arm]):
                return f"some eligible patients had no chance of the arm {names[arm]!r}"
            if arm in self.design.dropout_model.unobservable:
                return f"some eligible patients were certain to drop out of the arm {names[arm]!r}"
        return None

    def shortage(self, *arms: int, among: Flags | slice = slice(None)) -> str | None:
        names = self.design.setting.arms
        counts = np.bincount(self.known.arm[among], minlength=len(names))
        return next(
            (f"the arm {names[arm]!r} has too few outcomes" for arm in arms if counts[arm] < FEWEST_AN_ARM),
            None,
        )

    def obstacle(self, *arms: int) -> str | None:
        """Why the population's mean on these arms cannot be estimated, if it cannot."""
        names = self.design.setting.arms
        complaints = (
            f"the arm {names[arm]!r} {why}" for arm in arms if (why := self._kind.obstacle(self.known, arm))
        )
        return self.barrier(*arms) or self.shortage(*arms) or next(complaints, None)

    def comparison(self, arm: int, measure: EffectMeasure | None = None) -> Comparison | None:
        """That arm against the control, by default on the analysis's own measure."""
        if (key := (arm, measure or self.design.analysis.measure)) not in self._held:
            is_possible = not (self.barrier(0, arm) or self.shortage(0, arm))
            self._held[key] = self._kind.compare(self.analysed, *key) if is_possible else None
        return self._held[key]

    @cached_property
    def _excludes_some(self) -> bool:
        patients = self.record.patients
        return bool(np.count_nonzero(patients.eligible & (patients.enroll_probability == 0)))

    @cached_property
    def _has_early_readings(self) -> bool:
        read = self.record.readings.assignment
        if not (len(read) and len(self.known) and self.design.analysis.uses_readings):
            return False
        return not np.isin(read, self.known.order).all()

    def _allocation_weights(self, data: Data) -> Floats:
        record = self.record
        if record.assignments.tailored.any() or any(
            each.kind == "allocation_changed" for each in record.amendments
        ):
            return inverse_weights(data.arm_probability / self.design.setting.shares[data.arm])
        return np.ones(len(data))

    def _causes(self, x: Floats) -> Floats:
        """The features on which dropout is expected to depend."""
        names = self.design.dropout_model.covariates
        return np.column_stack([x[:, :0], *(x[:, self.design.columns_of(name)] for name in names)])

    def _analysis_set(self, data: Data, outcome: Floats, weights: Floats) -> AnalysisSet:
        plan = self.design.analysis
        factors = [
            level_numbers(each) if each.shape[1] > 1 else np.unique(each[:, 0], return_inverse=True)[1]
            for each in (self._values(term, data) for term in plan.factors)
        ]
        return AnalysisSet(
            arms=len(self.design.setting.arms),
            arm=data.arm,
            outcome=outcome,
            censored=data.censored,
            exposure=data.exposure,
            weights=weights,
            covariates=np.column_stack(
                [data.x[:, :0], *(self._values(term, data) for term in plan.covariates)]
            ),
            factors=np.array(factors, dtype=np.int64).reshape(len(factors), len(data)).T,
        )

    def _values(self, term: AdjustmentTerm, data: Data) -> Floats:
        """Patients by the term's columns."""
        design, x = self.design, data.x
        if term.is_site:
            return self.record.patients.site[self.record.assignments.patient[data.order], None].astype(float)
        if term.formula:
            return term.formula(design.coding.frame(design.covariates(x)))[:, None]
        return x[:, design.columns_of(term.name)]


def _bending(causes: Floats) -> Floats:
    """Steps at the quartiles let a fit bend, as the chance of dropout does where a threshold sets it."""
    steps = (causes[:, :, None] > np.quantile(causes, [0.25, 0.5, 0.75], axis=0).T).reshape(len(causes), -1)
    return np.column_stack([standard_scores(causes), steps - steps.mean(axis=0)])
