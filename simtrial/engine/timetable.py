"""Which look comes next, and how near it is."""

import math
from collections.abc import Sequence

from simtrial.contracts import Looks, Setting
from simtrial.engine.patients import Patient


class Timetable:
    def __init__(self, looks: Looks, setting: Setting) -> None:
        self.outcomes = self.events = 0
        self._setting, self._unit, self._is_event = setting, looks.unit, setting.outcome.are_events
        self._marks = [mark * (setting.patients if looks.shares else 1) for mark in looks.marks]
        # Looks by date count outcomes only to measure their progress.
        self._planned = [setting.patients] * len(self._marks) if looks.days else self._marks
        self._targets = [round(count) for count in self._planned]
        self._next = self._counted = 0
        self._counts_arm = [True] * len(setting.arms)

    @property
    def day(self) -> float | None:
        """Return the day of the next look, if the looks are by date."""
        return self._marks[self._next] if self._unit == "days" else None

    @property
    def lacking(self) -> int:
        return self._targets[self._next] - self._counted

    @property
    def is_due(self) -> bool:
        return self.lacking <= 0

    @property
    def is_last(self) -> bool:
        return self._next == len(self._marks) - 1

    def advance(self) -> None:
        self._next += 1

    def count(self, patient: Patient) -> bool:
        """Count the end of a patient's follow-up, and return whether the next look is then due."""
        is_known = is_event = False
        if patient.outcome is not None and not patient.censored:
            is_known, is_event = True, bool(self._is_event(patient.outcome))
            self.outcomes += 1
            self.events += is_event
        if self._counts_arm[patient.arm]:
            self._counted += is_event if self._unit == "events" else is_known or self._unit == "shares"
        return self._counted >= self._targets[self._next]

    def progress(self, day: float) -> float:
        fraction = self._counted / self._targets[-1]
        if self._unit == "days":
            fraction = self._setting.outcome.information_fraction(fraction, day / self._marks[-1])
        return min(fraction, 1.0)

    def places_used(self, randomized: Sequence[Patient]) -> int:
        """Return the least `patients` that had room for them all, given the places that dropped arms took
        away.
        """
        if all(self._counts_arm):
            return len(randomized)
        kept = sum(self._counts_arm[patient.arm] for patient in randomized)
        return max(len(randomized), math.ceil((kept - 0.5) / self._setting.shares[self._counts_arm].sum()))

    def shrink(self, arms: Sequence[int], randomized: Sequence[Patient], ended: Sequence[Patient]) -> int:
        """Count only these arms from now on, toward their share of each look, and return the trial's size."""
        patients, share = self._setting.patients, float(self._setting.shares[list(arms)].sum())
        self._counts_arm = [arm in arms for arm in range(len(self._counts_arm))]
        gone = sum(not self._counts_arm[patient.arm] for patient in randomized)
        places = min(round(patients * share), patients - gone)
        self._targets = [max(min(round(count * share), places), 1) for count in self._planned]
        self.outcomes = self.events = self._counted = 0
        for patient in ended:
            self.count(patient)
        return gone + places
