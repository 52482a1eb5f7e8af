"""The record of a trial: its patients, their assignments, readings and measurements, each with its time.

It holds only what the trial itself could know, so a simulation and a real trial's file can write the same
one. A patient has at most one assignment, to which the later tables refer.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, TypeVar

import numpy as np

from simtrial.data.sample import Data
from simtrial.outcomes import Outcome
from simtrial.stats.arrays import Flags, Floats, Integers


class Patients(NamedTuple):
    """All who were screened, in that order."""

    day: Floats
    site: Integers
    eligible: Flags
    enroll_probability: Floats
    offered: Flags
    x: Floats
    """Patients by features, with missing values imputed."""
    imputed: Flags
    """Patients by covariates: true where the value was not recorded."""
    barred: Flags
    """Patients by arms: true where the policy gave the patient no chance of the arm."""


class Assignments(NamedTuple):
    """The first randomizations, in the order that they were made."""

    day: Floats
    patient: Integers
    """A row of the patients."""
    arm: Integers
    probability: Floats
    """The chance of that arm to weight by. Under blocks or minimization, it is the arm's target share."""
    tailored: Flags
    """Whether that chance depended on who the patient was."""


class Measurements(NamedTuple):
    """What follow-up showed, in the order that it became known."""

    day: Floats
    assignment: Integers
    """A row of the assignments."""
    value: Floats
    """The outcome in its own units and direction, or NaN if the patient was lost without one."""
    censored: Flags
    exposure: Floats
    """The follow-up over which a count was made, where that varies. Otherwise 1."""


class Readings(NamedTuple):
    """What the visits before the outcome showed, in the order that it became known."""

    day: Floats
    assignment: Integers
    visit: Integers
    """A position in `Setting.visits`."""
    value: Floats


NO_READINGS = Readings(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class SecondAssignments(NamedTuple):
    """The second randomizations, in the order that they were made."""

    day: Floats
    assignment: Integers
    arm: Integers
    """A position in `Setting.second.arms`."""
    probability: Floats


NO_SECOND_ASSIGNMENTS = SecondAssignments(*NO_READINGS)


class Amendment(NamedTuple):
    """A change that a monitor made to the trial."""

    day: float
    kind: Literal["arm_dropped", "allocation_changed", "eligibility_narrowed"]
    first_patient: int
    """The row of the first patient whom it could affect."""
    arm: int | None = None


Table = TypeVar("Table", Patients, Assignments, Measurements, Readings, SecondAssignments)


def rows_in(table: Table, rows: Any) -> Table:
    return type(table)(*(column[rows] for column in table))


@dataclass(frozen=True)
class Record:
    patients: Patients
    assignments: Assignments
    measurements: Measurements
    amendments: tuple[Amendment, ...] = ()
    readings: Readings = NO_READINGS
    visits: int = 0
    """How many the schedule has."""
    second_assignments: SecondAssignments = NO_SECOND_ASSIGNMENTS

    def until(self, day: float) -> Self:
        """The record as it stood at the end of that day."""
        kept = self._keeping(self.patients.day <= day, self.assignments.day <= day)
        return replace(
            kept,
            measurements=rows_in(kept.measurements, kept.measurements.day <= day),
            readings=rows_in(kept.readings, kept.readings.day <= day),
            second_assignments=rows_in(kept.second_assignments, kept.second_assignments.day <= day),
            amendments=tuple(each for each in self.amendments if each.day <= day),
        )

    def among(self, patients: Flags) -> Self:
        """The record of some of the patients, with all that became of them."""
        return self if patients.all() else self._keeping(patients, patients[self.assignments.patient])

    def first_randomized(self, count: int) -> Self:
        """The record of a trial that had stopped randomizing at that size, and followed its patients up."""
        everyone = np.ones(len(self.patients.day), dtype=bool)
        if count >= len(self.assignments.day):
            return self
        return self._keeping(everyone, np.arange(len(self.assignments.day)) < count)

    def unrestricted(self, *arms: int) -> Flags:
        """Which patients were eligible, and came while these arms were open to the whole population."""
        ends = [
            each.first_patient
            for each in self.amendments
            if each.kind == "eligibility_narrowed" or each.arm in arms
        ]
        count = len(self.patients.day)
        return self.patients.eligible & (np.arange(count) < min(ends, default=count))

    @property
    def awaited(self) -> Integers:
        """The assignments whose follow-up is not over."""
        is_awaited = np.ones(len(self.assignments.day), dtype=bool)
        is_awaited[self.measurements.assignment] = False
        return np.flatnonzero(is_awaited)

    def data(self, kind: Outcome, day: float | None = None, sign: float = 1.0) -> Data:
        """The outcomes that are `recorded`, as their utilities times `sign`."""
        order, values, censored = self.recorded(kind, day)
        return self.data_of(order, sign * kind.utility(values), censored)

    def followed(self, kind: Outcome, day: float | None = None, sign: float = 1.0) -> Data:
        """All the randomized, in that order, as in `data` but with an outcome of NaN where there is none."""
        order, values, censored = self.recorded(kind, day)
        count = len(self.assignments.day)
        outcome, is_censored = np.full(count, np.nan), np.zeros(count, dtype=bool)
        outcome[order], is_censored[order] = sign * kind.utility(values), censored
        return self.data_of(np.arange(count), outcome, is_censored)

    def by_visit(self) -> Floats:
        """The readings as assignments by visits, with NaN for those that have not been made."""
        table = np.full((len(self.assignments.day), self.visits), np.nan)
        table[self.readings.assignment, self.readings.visit] = self.readings.value
        return table

    def recorded(self, kind: Outcome, day: float | None = None) -> tuple[Integers, Floats, Flags]:
        """The known outcomes in the order that they arrived: their assignments, values and censoring.

        If a `day` is given, and a wait tells something of this `kind` of outcome, then the patients still at
        risk follow them, censored on that day. A count is given for each unit of its exposure.
        """
        _, order, values, censored, exposure = self.measurements
        values = values / exposure
        if (is_lost := np.isnan(values)).any():
            order, values, censored = order[~is_lost], values[~is_lost], censored[~is_lost]
        if day is not None and kind.time_at_risk(day) is not None:
            at_risk = (awaited := self.awaited)[self.assignments.day[awaited] < day]
            order = np.concatenate([order, at_risk])
            values = np.concatenate([values, kind.time_at_risk(day - self.assignments.day[at_risk])])
            censored = np.concatenate([censored, np.ones(len(at_risk), dtype=bool)])
        return order, values, censored

    def data_of(self, order: Integers, outcome: Floats, censored: Flags) -> Data:
        """These assignments with these outcomes, read-only."""
        patient, exposure = self.assignments.patient[order], np.ones(len(self.assignments.day))
        exposure[self.measurements.assignment] = self.measurements.exposure
        second_arm = np.full(len(exposure), -1)
        second_arm[self.second_assignments.assignment] = self.second_assignments.arm
        columns: dict[str, Any] = {
            "x": self.patients.x.take(patient, axis=0),
            "arm": self.assignments.arm[order],
            "outcome": outcome,
            "order": order.copy(),
            "enroll_probability": self.patients.enroll_probability[patient],
            "arm_probability": self.assignments.probability[order],
            "censored": censored.copy(),
            "exposure": exposure[order],
            "readings": self.by_visit()[order] if self.visits else np.empty((len(order), 0)),
            "second_arm": second_arm[order],
        }
        for column in columns.values():
            column.setflags(write=False)
        return Data(**columns)

    def _keeping(self, patients: Flags, assignments: Flags) -> Self:
        """Rows are numbered afresh, so the columns that refer to them are too."""
        before = np.append(0, patients.cumsum())
        assigned = rows_in(self.assignments, assignments)
        measured = rows_in(self.measurements, assignments[self.measurements.assignment])
        read, renumbered = (
            rows_in(self.readings, assignments[self.readings.assignment]),
            assignments.cumsum() - 1,
        )
        again = rows_in(self.second_assignments, assignments[self.second_assignments.assignment])
        return type(self)(
            rows_in(self.patients, patients),
            assigned._replace(patient=before[assigned.patient]),
            measured._replace(assignment=renumbered[measured.assignment]),
            tuple(each._replace(first_patient=int(before[each.first_patient])) for each in self.amendments),
            read._replace(assignment=renumbered[read.assignment]),
            self.visits,
            again._replace(assignment=renumbered[again.assignment]),
        )
