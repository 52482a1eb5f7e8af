"""From the record to the patients of an analysis: their weights, and the terms that it adjusts for."""

from functools import cached_property

import numpy as np
from scipy.special import expit

from simtrial.analysis.design import TrialDesign, level_numbers
from simtrial.contracts import Flags, Floats
from simtrial.data.record import Record
from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.protocol.analysis_plan import AdjustmentTerm
from simtrial.stats.comparison import Comparison
from simtrial.stats.glm import fit_glm
from simtrial.stats.links import Logit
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
        rows = np.argsort(order, kind="stable")
        self._recorded = values[rows]
        self.known = record.data_of(order[rows], self._kind.utility(self._recorded), censored[rows])
        self.rows = record.assignments.patient[self.known.order]
        """Each one's row among the record's patients."""
        self._held: dict[tuple[int, EffectMeasure], Comparison | None] = {}

    @cached_property
    def allocation_weights(self) -> Floats:
        """The weights for a chance of the arm that varied. Dropping an arm keeps the others' ratio."""
        record, known = self.record, self.known
        if record.assignments.tailored.any() or any(
            each.kind == "allocation_changed" for each in record.amendments
        ):
            return inverse_weights(known.arm_probability / self.design.setting.shares[known.arm])
        return np.ones(len(known))

    @cached_property
    def observation_probability(self) -> Floats:
        """Each one's chance of giving an outcome, by the protocol's logistic regression on each arm."""
        record, known, model, chances = (
            self.record,
            self.known,
            self.design.dropout_model,
            np.ones(len(self.known)),
        )
        lost = record.measurements.assignment[np.isnan(record.measurements.value)]
        if not ((model.covariates or model.by_arm) and len(lost)):
            return chances
        ended = np.concatenate([known.order, lost])
        x, arm = record.patients.x[record.assignments.patient[ended]], record.assignments.arm[ended]
        x = np.column_stack([x[:, :0], *(x[:, self.design.columns_of(name)] for name in model.covariates)])
        # Steps at the quartiles let the chance bend, as it does where a threshold sets it.
        steps = (x[:, :, None] > np.quantile(x, [0.25, 0.5, 0.75], axis=0).T).reshape(len(x), -1)
        terms = np.column_stack([np.ones(len(x)), standard_scores(x), steps - steps.mean(axis=0)])
        is_observed, penalty = (
            np.arange(len(ended)) < len(known),
            np.append(1e-9, np.ones(terms.shape[1] - 1)),
        )
        for each in np.intersect1d(arm[~is_observed], known.arm):
            own = arm == each
            fit = fit_glm(terms[own], 1.0 * is_observed[own], Logit(), penalty=penalty)
            fitted = expit(terms[own & is_observed] @ fit.coefficients)
            chances[known.arm == each] = np.maximum(fitted, LEAST_OBSERVATION_PROBABILITY)
        return chances

    @property
    def dropout_weights(self) -> Floats:
        """The weights for dropout within an arm, where a chance that all its patients share cancels out."""
        has_model = self.design.dropout_model.covariates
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
        known, plan = self.known, self.design.analysis
        factors = [self._values(term) for term in plan.factors]
        return AnalysisSet(
            arms=len(self.design.setting.arms),
            arm=known.arm,
            outcome=self._recorded,
            censored=known.censored,
            exposure=known.exposure,
            weights=self.allocation_weights
            * self.dropout_weights
            * inverse_weights(known.enroll_probability),
            covariates=np.column_stack([np.empty((len(known), 0)), *map(self._values, plan.covariates)]),
            factors=np.array(
                [
                    level_numbers(each)
                    if each.shape[1] > 1
                    else np.unique(each[:, 0], return_inverse=True)[1]
                    for each in factors
                ],
                dtype=np.int64,
            )
            .reshape(len(factors), len(known))
            .T,
        )

    @property
    def is_weighted(self) -> bool:
        return len(self.known) > 0 and bool(np.ptp(self.patients.weights))

    def barrier(self, *arms: int) -> str | None:
        """Why no weighting could speak for the population on these arms, if none could."""
        patients, names = self.record.patients, self.design.setting.arms
        if (patients.eligible & (patients.enroll_probability == 0)).any():
            return "some eligible patients had no chance of enrollment"
        for arm in arms:
            if patients.barred[:, arm].any():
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
            self._held[key] = self._kind.compare(self.patients, *key) if is_possible else None
        return self._held[key]

    def _values(self, term: AdjustmentTerm) -> Floats:
        """Patients by the term's columns."""
        design, x = self.design, self.known.x
        if term.is_site:
            return self.record.patients.site[self.rows, None].astype(float)
        if term.formula:
            return term.formula(design.coding.frame(design.covariates(x)))[:, None]
        return x[:, design.columns_of(term.name)]
