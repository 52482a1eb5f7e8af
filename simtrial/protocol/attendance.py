"""Work out how one patient's follow-up goes: the visits that they attend, and how it ends."""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from simtrial.contracts import Ending, Flags, Floats, Setting
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.dropout import Dropout

Attended = Sequence[tuple[int, float, float]]
"""Each visit attended has its number, its days since randomization and its reading."""


class Attendance:
    def __init__(self, setting: Setting, dropout: Sequence[Dropout]) -> None:
        self._visits, self._dropout, self._ending = setting.visits, dropout, setting.outcome.ending
        self.loses_some = any(dropout)
        self._days = [visit.day for visit in setting.visits]
        self._next_days = [*self._days[1:], math.inf]

    def departures(self, cohort: Cohort, rows: Flags | list[bool]) -> Floats:
        """Return these patients' `Dropout.departures`, patients by arms by visits. The others' are 0."""
        chances = np.zeros((*cohort.outcomes.shape, len(self._visits) or 1))
        for arm, each in enumerate(self._dropout):
            if each and not each.hazard:
                readings = np.empty(0) if cohort.readings is None else cohort.readings[rows, arm].T
                by_name = dict(zip((visit.name for visit in self._visits), readings, strict=True))
                chances[rows, arm] = each.departures(
                    cohort.with_hidden()[rows], cohort.outcomes[rows, arm], by_name
                )
        return chances

    def follow(
        self, cohort: Cohort, row: int, arm: int, departures: Floats, coin: float, due: float
    ) -> tuple[Attended, Ending]:
        """Return the visits that a patient attends, and their ending.

        The outcome is `due` after so many days, and their `coin` decides their dropout.
        """
        outcome, is_missing = cohort.outcomes.item(row, arm), coin < departures.item(row, arm, -1)
        censored = cohort.censored is not None and cohort.censored.item(row)
        lost_after = self._dropout[arm].lost_after(coin)
        if cohort.readings is None or not self._days:
            return (), self._ending(outcome, censored, due, is_missing, lost_after)
        if is_missing:
            # The trial learns of it when they first fail to come.
            lost_after = self._next_days[bisect_right(departures[row, arm].tolist(), coin)]
        if math.isnan(outcome):
            # A real patient may have left after their last reading.
            last = np.flatnonzero(~np.isnan(cohort.readings[row, arm])).max(initial=0)
            is_missing, lost_after = True, min(lost_after, self._next_days[last])
        ending = self._ending(outcome, censored, max(due, self._days[-1]), is_missing, lost_after)
        readings = zip(range(len(self._days)), self._days, cohort.readings[row, arm].tolist(), strict=True)
        return [
            each for each in readings if lost_after > each[1] <= ending.days and not math.isnan(each[2])
        ], ending
