"""Make each arriving patient, with common random numbers so that every policy meets the same people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, repeat
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Floats, Formula
from simtrial.engine.sites import OpenSite, arrivals_at
from simtrial.protocol import criteria
from simtrial.protocol.attendance import Attendance
from simtrial.protocol.cohort import Cohort, PatientSampler
from simtrial.protocol.operations import Operations, case_mixes
from simtrial.protocol.streams import Streams
from simtrial.protocol.units import Duration


@dataclass(frozen=True, kw_only=True, slots=True)
class ArrivalBatch:
    """A batch holds a cohort, with what the study's formulas say of each of its patients."""

    cohort: Cohort
    first: int
    """The trial's earlier batches hold this many patients."""
    eligible: list[bool]
    imputed: list[list[int]] | list[tuple[()]]
    """Each patient's list has the positions of the covariates that were not recorded."""
    dropout: Floats
    """These are the chances of leaving, from `Attendance.departures`."""
    levels: list[list[Any]]
    """Each factor that randomization balances has a list of the patients' levels."""
    _verdicts: dict[str, list[bool]] = field(default_factory=dict)

    def meets(self, test: Formula) -> list[bool]:
        """Say who is eligible and passes a further test."""
        if test.text not in self._verdicts:
            cohort, verdicts = self.cohort, np.array(self.eligible)
            recorded = None if cohort.recorded is None else cohort.recorded[verdicts]
            verdicts[self.eligible] = criteria.eligible(test, cohort.covariates[verdicts], recorded)
            self._verdicts[test.text] = verdicts.tolist()
        return self._verdicts[test.text]


@dataclass(frozen=True, kw_only=True, slots=True)
class RandomDraws:
    """Each arrival takes the next draw from each of these streams."""

    enrollment: Iterator[float]
    consent: Iterator[float]
    dropout: Iterator[float]
    randomization_delay: Iterator[float]
    follow_up: Iterator[float]


class Patient:
    """This is all that the engine knows of a patient. A policy sees only their features."""

    def __init__(
        self, number: int, site: OpenSite, batch: ArrivalBatch, row: int, draws: RandomDraws
    ) -> None:
        self.number = number
        self.site = site
        self.batch = batch
        self.row = row
        self.place = batch.first + row
        """This is the patient's row in all the batches, set end to end."""
        self.screening_time = next(site.screening_times)
        self.patience = next(site.patiences)
        self.enrollment_coin = next(draws.enrollment)
        self.consent_coin = next(draws.consent)
        self.dropout_coin = next(draws.dropout)
        self.randomization_delay = next(draws.randomization_delay)
        self.follow_up = next(draws.follow_up)
        # What becomes of them. As the class's own defaults, these would be slower to read.
        self.arm_probabilities: Sequence[float] | None = None
        self.arm = -1
        self.record_row = self.order = -1
        self.outcome: float | None = None
        self.censored = False
        self.began = 0.0


class Intake:
    """The intake joins the arrival times to the patients."""

    def __init__(
        self,
        operations: Operations,
        attendance: Attendance,
        follow_up: Duration,
        sampler: PatientSampler,
        sites: list[OpenSite],
        streams: Streams,
    ) -> None:
        self._operations, self._attendance, self._sampler = operations, attendance, sampler
        self._follow_up, self._sites, self._streams = follow_up, sites, streams
        self.batches: list[ArrivalBatch] = []
        self.last_day = max(site.last_day for site in sites)
        """Once all have arrived, this is the day on which the trial can know that nobody else will come."""

    def __iter__(self) -> Iterator[tuple[float, Patient]]:
        """Yield each patient, with the day on which they come."""
        by_case_mix = {case_mix: self._people(case_mix) for case_mix in case_mixes(self._operations)}
        people, draws = {site: by_case_mix[site.terms.case_mix] for site in self._sites}, self.draws()
        for number, (day, site) in enumerate(arrivals_at(self._sites)):
            if (person := next(people[site], None)) is None:
                self.last_day = 0.0  # The sampler has run out.
                return
            batch, row = person
            yield day, Patient(number, site, batch, row, draws)

    def draws(self) -> RandomDraws:
        operations, streams = self._operations, self._streams
        return RandomDraws(
            enrollment=streams.uniforms("enrollment"),
            consent=streams.uniforms("consent") if operations.consent < 1 else repeat(0.0),
            dropout=streams.uniforms("dropout") if self._attendance.loses_some else repeat(0.0),
            randomization_delay=streams.durations(operations.randomization_delay, "randomization delay"),
            follow_up=streams.durations(self._follow_up, "outcome delay"),
        )

    def batches_of(self, case_mix: Formula | None) -> Iterator[ArrivalBatch]:
        """Yield batches of that case mix, each of which joins `batches`."""
        return map(self._prepare, self._sampler.arriving(case_mix))

    def _people(self, case_mix: Formula | None) -> Iterator[tuple[ArrivalBatch, int]]:
        batches = self.batches_of(case_mix)
        return chain.from_iterable(zip(repeat(batch), range(len(batch.cohort))) for batch in batches)

    def _prepare(self, cohort: Cohort) -> ArrivalBatch:
        batch = batch_of(cohort, self._operations, sum(len(earlier.eligible) for earlier in self.batches))
        # A formula need only make sense for those who can be enrolled.
        batch = replace(batch, dropout=self._attendance.departures(cohort, batch.eligible))
        self.batches.append(batch)
        return batch


def batch_of(
    cohort: Cohort, operations: Operations, first: int = 0, also_levels_of: Flags | bool = False
) -> ArrivalBatch:
    """Judge who is eligible, and find their levels of what randomization balances. Nobody drops out yet."""
    factors = [name for name in operations.randomization.balanced_on if name != criteria.SITE]
    eligible = np.ones(len(cohort), dtype=bool)
    if operations.eligibility:
        eligible = criteria.eligible(operations.eligibility, cohort.covariates, cohort.recorded)
    levels = np.zeros((len(factors), len(cohort)), dtype=object)
    for position, factor in enumerate(factors):
        rows = eligible | also_levels_of
        levels[position, rows] = criteria.levels(factor, cohort.covariates[rows])
    return ArrivalBatch(
        cohort=cohort,
        first=first,
        eligible=eligible.tolist(),
        imputed=[()] * len(cohort) if cohort.recorded is None else _gaps(cohort.recorded),
        dropout=np.zeros((*cohort.outcomes.shape, 1)),
        levels=levels.tolist(),
    )


def _gaps(recorded: pd.DataFrame) -> list[list[int]]:
    return [
        [place for place, is_gap in enumerate(row) if is_gap] for row in recorded.isna().to_numpy().tolist()
    ]
