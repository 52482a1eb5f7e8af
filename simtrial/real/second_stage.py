"""Settle a real patient's second randomization, from their row of the patient file."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simtrial.contracts import Setting
from simtrial.engine.randomization import landing
from simtrial.protocol.history import history_of
from simtrial.real.columns import DECLINED, SECOND_ARM
from simtrial.real.patient_file import PatientFile


class SecondStep(NamedTuple):
    arm: int = -1
    is_drawn: bool = False
    remark: str | None = None


class SecondDesk:
    def __init__(self, file: PatientFile, setting: Setting) -> None:
        self._second = second = setting.second_stage
        readings, self._given = file.readings.to_numpy(float), file.rows[SECOND_ARM].to_numpy(float)
        came = ~np.isnan(readings[:, second.after])
        first = file.rows["arm"].to_numpy()[came].astype(np.int64)
        history = history_of(file.covariates[came], first, readings[came], setting)
        self._is_due, self._is_unknown = np.zeros((2, len(came)), dtype=bool)
        self._is_due[came] = second.selects(history)
        if second.who:
            self._is_unknown[came] = history[second.who.columns_used(history)].isna().any(axis=1)
        self._is_past = file.rows["outcome_on"].notna().to_numpy() | ~np.isnan(
            readings[:, second.after + 1 :]
        ).all(axis=1)

    def step(self, place: int, coin: Callable[[], float] | None) -> SecondStep:
        """Say what follows the patient's reading at the `after` visit. Without a `coin`, none is drawn."""
        given, is_due = self._given[place], self._is_due[place]
        if given == len(self._second.arms):
            return SecondStep()
        if not np.isnan(given):
            remark = "Not due a second randomization by the design, but kept as the file has them"
            return SecondStep(int(given), remark=None if is_due else remark)
        if self._is_unknown[place]:
            return SecondStep(remark="Not randomized again, for lack of a value that `who` tests")
        if not is_due:
            return SecondStep()
        if self._is_past[place] or coin is None:
            return SecondStep(
                remark=f"Due a second randomization, but taken to have had none. Fill in `{SECOND_ARM}`, or "
                f"write {DECLINED!r} there"
            )
        return SecondStep(landing(coin(), [1.0] * len(self._second.arms)), is_drawn=True)
