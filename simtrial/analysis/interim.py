"""Runs a trial, with the analyses that its monitor asks for on the way."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from simtrial.analysis.effect import Effects, usual_test
from simtrial.analysis.rules import learned_rule
from simtrial.analysis.screened import Screened
from simtrial.analysis.snapshots import Snapshots
from simtrial.contracts import Contrast, Data, Flags, Floats, Formula, Look, Model
from simtrial.contracts.monitor import Occasion
from simtrial.engine.patients import Patient


class Interim(Look):
    def __init__(self, snapshots: Snapshots, trial: Any, occasion: Occasion) -> None:
        super().__init__(**vars(occasion))
        self._trial, self._setting = trial, trial.plan.setting
        ended = trial.committee.ended if trial.committee else []
        self._data = snapshots.take(trial.randomized, ended, trial.intake.batches, self._setting, self.day)

    @property
    def data(self) -> Data:
        return self._data

    @property
    def screened(self) -> Floats:
        return self._considered.x

    @cached_property
    def is_representative(self) -> bool:
        trial = self._trial
        return not (trial.is_selective or trial.randomizer.is_tailored or trial.intake.dropout_varies)

    @cached_property
    def information(self) -> float:
        data, shares = self._data, self._setting.shares
        is_open = np.array([arm in self.arms for arm in range(len(shares))])
        counted = is_open[data.arm] & ~data.censored
        if self._is_plain:
            return float(np.count_nonzero(counted) / shares[is_open].sum())
        weights = (shares[data.arm] / (data.enroll_probability * data.arm_probability))[counted]
        return float(weights @ weights / shares[is_open].sum())

    def contrast(self, arm: int, among: Formula | None = None, *, sd: float | None = None) -> Contrast:
        kind, sign = self._setting.outcome, self._setting.sign
        if not {0, arm} <= set(self.arms):
            return Contrast()
        if not (self._is_plain or kind.censors):
            members = self._meeting(among, self._matured) if among else None
            return self._effects.weighted_test(arm, members).favouring(sign)
        if not self._is_plain and self._considered.barrier(self._setting.arms, arm):
            return Contrast()
        data = replace(self._data, outcome=sign * self._data.outcome)
        rows = self._meeting(among, self._trial.randomized)[data.order] if among else True
        weights = None if self._is_plain else self._weights
        return usual_test(kind, data, arm, rows, weights=weights, sd=sd).favouring(sign)

    def weighted_means(self) -> tuple[Floats, Floats]:
        means, errors = self._effects.arm_means(list(self.arms))
        return self._setting.sign * means, errors

    def rule(self) -> Model:
        return learned_rule(self._trial.policy, self._data)

    @cached_property
    def _is_plain(self) -> bool:
        # A policy that may yet select is weighted from the first look, so that all looks share one test.
        trial = self._trial
        may_select = trial.policy.traits().adaptive or trial.randomizer.is_reallocated
        return self.is_representative and not may_select

    @cached_property
    def _matured(self) -> list[Patient]:
        """Those screened so long ago that, had they been enrolled, their outcome would be due."""
        return [
            patient
            for patient in self._trial.considered
            if patient.screened_on + patient.randomization_delay + patient.follow_up <= self.day + 1e-9
        ]

    @cached_property
    def _effects(self) -> Effects:
        return Effects(self._as_columns(self._matured), self._setting)

    @cached_property
    def _weights(self) -> Floats:
        """For each row of `data`."""
        data = self._data
        missing = [patient.batch.dropout.item(patient.row, patient.arm) for patient in self._trial.randomized]
        staying = 1 - np.array(missing)[data.order]
        return np.asarray(1 / (data.enroll_probability * data.arm_probability * staying))

    @cached_property
    def _considered(self) -> Screened:
        return self._as_columns(self._trial.considered)

    def _as_columns(self, patients: list[Patient]) -> Screened:
        trial = self._trial
        return Screened.of(patients, trial.intake.batches, self._setting, trial.plan.dropout)

    def _meeting(self, test: Formula, patients: list[Patient]) -> Flags:
        return np.array([self._trial.intake.meets(test, patient) for patient in patients], dtype=bool)
