"""What a monitor sees at a look: a view of the record as it then stands."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.effect import Effects, usual_test
from simtrial.analysis.rules import learned_rule
from simtrial.analysis.screened import Screened
from simtrial.contracts import Contrast, Data, Flags, Floats, Formula, Look, Model
from simtrial.contracts.monitor import LookStatus
from simtrial.data.record import Record
from simtrial.stats.weights import inverse_weights


class InterimAnalysis(Look):
    def __init__(self, record: Record, design: TrialDesign, status: LookStatus) -> None:
        super().__init__(**vars(status))
        self._record, self._design, self._setting = record, design, design.setting
        data = record.data(design.setting.outcome, self.day, design.setting.sign)
        self._data = data[np.argsort(data.order, kind="stable")]

    @property
    def data(self) -> Data:
        return self._data

    @property
    def screened(self) -> Floats:
        return self._record.patients.x[self._record.patients.eligible]

    @cached_property
    def is_representative(self) -> bool:
        patients = self._record.patients
        missing = self._design.missing_chances(patients.x[patients.eligible])
        is_selective = (patients.enroll_probability[patients.eligible] < 1).any()
        return not (is_selective or self._record.assignments.tailored.any() or (missing != missing[:1]).any())

    @cached_property
    def information(self) -> float:
        data, shares = self._data, self._setting.shares
        is_open = np.array([arm in self.arms for arm in range(len(shares))])
        counted = is_open[data.arm] & ~data.censored
        if self._is_plain:
            return float(np.count_nonzero(counted) / shares[is_open].sum())
        weights = (shares[data.arm] * inverse_weights(data.enroll_probability, data.arm_probability))[counted]
        return float(weights @ weights / shares[is_open].sum())

    def contrast(self, arm: int, among: Formula | None = None, *, sd: float | None = None) -> Contrast:
        kind, sign, record = self._setting.outcome, self._setting.sign, self._record
        if not {0, arm} <= set(self.arms):
            return Contrast()
        members = self._design.meeting(among, record.patients) if among else record.patients.eligible
        if not (self._is_plain or kind.censors):
            return self._effects.weighted_test(arm, members[self._matured]).favouring(sign)
        if not self._is_plain and self._considered.barrier(self._setting.arms, arm):
            return Contrast()
        data = replace(self._data, outcome=sign * self._data.outcome)
        rows = members[record.assignments.patient[data.order]]
        weights = None if self._is_plain else self._weights
        return usual_test(kind, data, arm, rows, weights=weights, sd=sd).favouring(sign)

    def weighted_means(self) -> tuple[Floats, Floats]:
        means, errors = self._effects.arm_means(list(self.arms))
        return self._setting.sign * means, errors

    def rule(self) -> Model:
        return learned_rule(self._design.policy, self._data)

    @cached_property
    def _is_plain(self) -> bool:
        # A policy that may yet select is weighted from the first look, so that all looks share one test.
        is_reallocated = any(each.kind == "allocation_changed" for each in self._record.amendments)
        return self.is_representative and not (self._design.policy.traits().adaptive or is_reallocated)

    @cached_property
    def _matured(self) -> Flags:
        """Those screened so long ago that, had they been enrolled, their outcome would be due."""
        return self._record.patients.due <= self.day + 1e-9

    @cached_property
    def _effects(self) -> Effects:
        return Effects(Screened.of(self._record.among(self._matured), self._design), self._setting)

    @cached_property
    def _weights(self) -> Floats:
        data = self._data
        staying = 1 - self._design.missing_chances(data.x)[np.arange(len(data)), data.arm]
        return inverse_weights(data.enroll_probability, data.arm_probability, staying)

    @cached_property
    def _considered(self) -> Screened:
        return Screened.of(self._record.among(self._record.patients.eligible), self._design)
