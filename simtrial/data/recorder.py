"""Writes the record of a trial as it happens, a row at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simtrial.data.record import (
    Amendment,
    Assignments,
    Measurements,
    Patients,
    Readings,
    Record,
    SecondAssignments,
    rows_in,
)
from simtrial.stats.arrays import Flags, Floats, Integers


class DataCut(NamedTuple):
    """How much of the follow-up has been released to the policy."""

    measurements: int = 0
    observed: int = 0
    """Those that have a value."""
    uncensored: int = 0


class Recorder:
    def __init__(self, features: int, arms: int, covariates: int = 0, visits: int = 0) -> None:
        self.screened = self.randomized = self.lost = 0
        self._visits, self._readings = visits, _Columns(float, np.int64, np.int64, float)
        self._second_assignments = _Columns(float, np.int64, np.int64, float)
        self.released = DataCut()
        self.amendments: list[Amendment] = []
        self._observed = self._uncensored = 0
        self._patients = _Columns(float, np.int64, bool, float, bool, (float, (features,)))
        self._assignments = _Columns(float, np.int64, np.int64, float, bool)
        self._measurements = _Columns(float, np.int64, float, bool, float)
        # Few trials have either, so their cells are kept apart.
        self._imputed, self._barred = _Flags(covariates), _Flags(arms)

    def screen(
        self,
        day: float,
        x: Floats,
        site: int = 0,
        eligible: bool = True,
        enroll_probability: float = 1.0,
        offered: bool = True,
        imputed: Sequence[int] = (),
        arm_probabilities: Sequence[float] | None = None,
    ) -> int:
        """Returns the patient's row. `imputed` has the positions of the covariates that were not recorded."""
        self._patients.added += day, site, eligible, enroll_probability, offered, x
        row = self.screened
        if imputed:
            self._imputed.added += [(row, covariate) for covariate in imputed]
        if arm_probabilities is not None:
            self._barred.added += [(row, arm) for arm, chance in enumerate(arm_probabilities) if not chance]
        self.screened = row + 1
        return row

    def assign(self, day: float, patient: int, arm: int, probability: float, tailored: bool = False) -> int:
        """Returns the assignment's row."""
        self._assignments.added += day, patient, arm, probability, tailored
        if self.amendments:
            self._amend_from(patient)
        self.randomized += 1
        return self.randomized - 1

    def read(self, day: float, assignment: int, visit: int, value: float) -> None:
        self._readings.added += day, assignment, visit, value

    def assign_again(self, day: float, assignment: int, arm: int, probability: float) -> None:
        self._second_assignments.added += day, assignment, arm, probability

    def measure(
        self, day: float, assignment: int, value: float | None, censored: bool = False, exposure: float = 1.0
    ) -> None:
        """A `value` of None says that the patient was lost without an outcome."""
        if value is None:
            self.lost += 1
            value = math.nan
        else:
            self._observed += 1
            self._uncensored += not censored
        self._measurements.added += day, assignment, value, censored, exposure

    def screen_all(self, *columns: Any) -> None:
        """Like `screen` for many rows, given the leading columns of `Patients`. Any others hold zeros."""
        self.screened += self._patients.extend(columns)

    def assign_all(self, day: Floats, patient: Integers, *columns: Any) -> None:
        self.randomized += self._assignments.extend((day, patient, *columns))
        if self.amendments and len(patient):
            self._amend_from(int(patient.min()))

    def measure_all(self, day: Floats, assignment: Integers, value: Floats, censored: Flags) -> None:
        """A `value` of NaN says that the patient was lost without an outcome, and is not `censored`."""
        lost = int(np.count_nonzero(np.isnan(value)))
        observed = self._measurements.extend((day, assignment, value, censored, 1.0)) - lost
        self.lost += lost
        self._observed += observed
        self._uncensored += observed - int(np.count_nonzero(censored))

    def _amend_from(self, patient: int) -> None:
        """A change to the arms also reaches those who were screened before it and randomized after."""
        for place, amendment in enumerate(self.amendments):
            if patient < amendment.first_patient and amendment.kind != "eligibility_narrowed":
                self.amendments[place] = amendment._replace(first_patient=patient)

    def release(self) -> None:
        """Let the policy see all the outcomes so far."""
        counts = self._observed + self.lost, self._observed, self._uncensored
        self.released = tuple.__new__(DataCut, counts)  # Once an outcome, and a third of the cost of a call.

    def record(self) -> Record:
        flags = self._imputed.array(self.screened), self._barred.array(self.screened)
        return Record(
            Patients._make([*self._patients.arrays(), *flags]),
            Assignments._make(self._assignments.arrays()),
            Measurements._make(self._measurements.arrays()),
            tuple(self.amendments),
            Readings._make(self._readings.arrays()),
            self._visits,
            SecondAssignments._make(self._second_assignments.arrays()),
        )

    def released_record(self, day: float = math.inf) -> Record:
        """The record without unreleased outcomes, or readings after `day`. A loss is known at once."""
        record = self.record()
        if len(days := record.readings.day) and days[-1] > day:
            record = replace(record, readings=rows_in(record.readings, days <= day))
            # A second randomization may betray the reading that led to it.
            again = record.second_assignments
            record = replace(record, second_assignments=rows_in(again, again.day <= day))
        if self._observed == self.released.observed:
            return record
        is_shown = np.isnan(record.measurements.value)
        is_shown[: self.released.measurements] = True
        return replace(record, measurements=rows_in(record.measurements, is_shown))


class _Columns:
    """Columns that grow. Rows wait end to end in `added`, so that a trial pays for arrays only when read."""

    def __init__(self, *types: Any) -> None:
        self.added: list[Any] = []
        self._arrays = [np.empty(0, kind) for kind in types]
        self._filled, self._count = self._arrays.copy(), 0

    def arrays(self) -> list[Any]:
        if self.added:
            added, self.added, width = self.added, [], len(self._arrays)
            self.extend([_stacked(added[position::width]) for position in range(width)])
        return self._filled

    def extend(self, columns: Sequence[Any]) -> int:
        """Add rows by their leading columns, and return how many."""
        self.arrays()
        first, count = self._count, self._count + len(columns[0])
        if count > len(self._arrays[0]):
            self._arrays = [_lengthened(array, 2 * count) for array in self._arrays]
        for array, column in zip(self._arrays, columns, strict=False):
            array[first:count] = column
        self._count, self._filled = count, [array[:count] for array in self._arrays]
        return count - first


class _Flags:
    """A growing table that is false but for the cells in `added`."""

    def __init__(self, width: int) -> None:
        self.added: list[tuple[int, int]] = []
        self._array = np.zeros((0, width), dtype=bool)

    def array(self, rows: int) -> Any:
        if rows > len(self._array):
            self._array = _lengthened(self._array, 2 * rows)
        while self.added:
            self._array[self.added.pop()] = True
        return self._array[:rows]


def _stacked(cells: list[Any]) -> Any:
    """Rows of features are joined far sooner end to end than NumPy converts a list of them."""
    is_row = isinstance(cells[0], np.ndarray) and cells[0].ndim
    return np.concatenate(cells).reshape(len(cells), len(cells[0])) if is_row else cells


def _lengthened(array: Any, rows: int) -> Any:
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
