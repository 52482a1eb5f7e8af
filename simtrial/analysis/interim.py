"""What a monitor sees at a look: a view of the record as it then stands."""

import math
from copy import copy
from dataclasses import fields
from functools import cached_property

import numpy as np

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.rules import learned_rule
from simtrial.analysis.sample import Sample
from simtrial.contracts import Contrast, Data, Floats, Formula, Look, Model
from simtrial.contracts.monitor import LookStatus
from simtrial.data.record import Record
from simtrial.data.unfinished import with_unfinished
from simtrial.stats.comparison import Comparison
from simtrial.stats.weights import effective_size, inverse_weights


class InterimAnalysis(Look):
    def __init__(self, record: Record, design: TrialDesign, status: LookStatus) -> None:
        super().__init__(**vars(status))
        self.sample, self._design, self._setting = Sample(record, design, self.day), design, design.setting
        self.tested: dict[int, Comparison] = {}
        """For each arm, the comparison of all the eligible that the monitor last asked for."""

    @cached_property
    def data(self) -> Data:
        known = self.sample.known
        # A monitor gets arrays of its own, which it may write to.
        own = {each.name: copy(getattr(known, each.name)) for each in fields(known)}
        own["outcome"] = self._setting.sign * known.outcome
        return with_unfinished(Data(**own), self.sample.record, self._setting.outcome)

    @property
    def followed(self) -> Data:
        return self.sample.record.followed(self._setting.outcome, self.day, self._setting.sign)

    @property
    def screened(self) -> Floats:
        patients = self.sample.record.patients
        return patients.x[patients.eligible]

    @cached_property
    def is_representative(self) -> bool:
        record = self.sample.record
        is_selective = (record.patients.enroll_probability[record.patients.eligible] < 1).any()
        is_uneven = record.assignments.tailored.any() or (record.measurements.exposure != 1).any()
        dropout = self._design.dropout_model
        return not (is_selective or is_uneven or dropout.covariates or dropout.visits)

    @cached_property
    def information(self) -> float:
        return float(self._counted @ self._counted / self._open_share) * self.sample.gain

    @property
    def precision(self) -> float:
        """A figure that is proportional to the precision of a contrast's estimate."""
        return (
            effective_size(self._counted) / self._open_share * self.sample.gain if len(self._counted) else 0.0
        )

    def contrast(self, arm: int, among: Formula | None = None, *, sd: float | None = None) -> Contrast:
        sample, plan, kind = self.sample, self._design.analysis, self._setting.outcome
        if not {0, arm} <= set(self.arms) or sample.barrier(0, arm):
            return Contrast()
        screened = sample.record.patients
        members = self._design.meeting(among, screened) if among else np.ones(len(screened.day), dtype=bool)
        if sample.shortage(0, arm, among=members[sample.rows]):
            return Contrast()
        patients = sample.analysed.among(members[sample.analysed_rows])
        comparison: Comparison | None
        if sd and not (plan.is_ratio or kind.has_events or sample.is_weighted):
            comparison = kind.arm_means(patients).wald(arm, sd)
        else:
            comparison = kind.compare(patients, arm, plan.measure) if among else sample.comparison(arm)
        if comparison is None or math.isnan(z := comparison.z(plan.null)):
            return Contrast()
        if not among:
            self.tested[arm] = comparison
        contrast = Contrast(comparison.approximation(plan.null)[0], z, comparison.information(plan.null))
        return contrast.favouring(plan.direction)

    def weighted_means(self) -> tuple[Floats, Floats]:
        arms = list(self.arms)
        if self.sample.obstacle(*arms):
            return np.full(len(arms), np.nan), np.full(len(arms), np.nan)
        means = self._setting.outcome.arm_means(self.sample.analysed)
        return self._setting.sign * means.means[arms], means.errors(arms)

    def effective_sizes(self) -> Floats:
        arms = list(self.arms)
        if self.sample.obstacle(*arms):
            return np.full(len(arms), np.nan)
        return self._setting.outcome.arm_means(self.sample.analysed).effective_sizes(arms)

    def rule(self) -> Model:
        return learned_rule(self._design.policy, self.data)

    @cached_property
    def _counted(self) -> Floats:
        """The design's weight for each uncensored outcome on the arms that are left."""
        known = self.sample.known
        is_open = np.array([arm in self.arms for arm in range(len(self._setting.arms))])
        weights = self.sample.allocation_weights * inverse_weights(known.enroll_probability)
        return np.asarray(weights[is_open[known.arm] & ~known.censored])

    @property
    def _open_share(self) -> float:
        return float(self._setting.shares[list(self.arms)].sum())
