"""Each arrival, with all their luck drawn in advance so that every policy meets the same people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula
from simtrial.engine.cohorts import Source
from simtrial.engine.sites import OpenSite, arrivals_at
from simtrial.engine.streams import Streams
from simtrial.study import criteria
from simtrial.study.plan import Plan


@dataclass(slots=True, eq=False)
class Patient:
    """The engine's view of a patient. A policy sees `x` alone."""

    number: int
    arrives: float
    site: OpenSite
    # Who they are.
    row: int
    x: Floats
    eligible: bool
    outcomes: Sequence[float]
    means: Sequence[float] | None
    recorded_arm: int | None
    dropout_chances: Sequence[float]
    levels: Sequence[Any]
    # Their luck.
    screening_time: float
    patience: float | None
    enrollment_coin: float
    consent_coin: float
    dropout_coin: float
    randomization_delay: float
    outcome_delay: float
    # What became of them.
    enroll_probability: float = 0.0
    offered: bool = False
    arm_probabilities: Sequence[float] | None = None
    arm: int = -1
    order: int = -1
    outcome: float | None = None
    ended: float = 0.0


class Intake:
    """Joins the arrival times to the patients."""

    def __init__(self, plan: Plan, source: Source, sites: list[OpenSite], streams: Streams) -> None:
        self._plan, self._source, self._sites, self._streams = plan, source, sites, streams
        self._frames: list[pd.DataFrame] = []
        self.last_day = max(site.last_day for site in sites)
        """Once all have arrived: the day on which the trial can know that nobody else will come."""

    def __iter__(self) -> Iterator[Patient]:
        operations, streams = self._plan.study.operations, self._streams
        by_case_mix = {site.case_mix: self._people(site.case_mix) for site in operations.sites}
        people = {site: by_case_mix[site.terms.case_mix] for site in self._sites}
        luck = zip(
            streams.uniforms("enrollment"),
            streams.uniforms("consent"),
            streams.uniforms("dropout"),
            streams.draws(operations.randomization_delay.draw, "randomization delay"),
            streams.draws(operations.outcome_delay.draw, "outcome delay"),
            strict=False,
        )
        for number, (day, site) in enumerate(arrivals_at(self._sites)):
            if (person := next(people[site], None)) is None:
                self.last_day = 0.0  # A replay has run out of rows.
                return
            yield Patient(
                number, day, site, *person, next(site.screening_times), next(site.patiences), *next(luck)
            )

    def covariates(self, patients: Sequence[Patient]) -> pd.DataFrame:
        """As they were recorded, missing values included."""
        if not self._frames:
            return pd.DataFrame()
        return pd.concat(self._frames, ignore_index=True).take([patient.row for patient in patients])

    def _people(
        self, case_mix: Formula | None
    ) -> Iterator[tuple[int, Floats, bool, Any, Any, Any, Any, Any]]:
        operations = self._plan.study.operations
        factors = [name for name in operations.randomization.balanced_on if name != criteria.SITE]
        for cohort in self._source.arriving(case_mix):
            covariates, first = cohort.covariates, sum(map(len, self._frames))
            self._frames.append(covariates if cohort.recorded is None else cohort.recorded)
            eligible = criteria.eligible(operations.eligibility, covariates, cohort.recorded)
            # A formula need only make sense for those who can be enrolled.
            dropout = np.zeros(cohort.outcomes.shape)
            levels = np.zeros((len(cohort), len(factors)), dtype=object)
            enrollable = covariates if eligible.all() else covariates[eligible]
            for arm, formula in enumerate(self._plan.dropout):
                dropout[eligible, arm] = criteria.chances(formula, enrollable)
            for column, factor in enumerate(factors):
                levels[eligible, column] = criteria.levels(factor, enrollable)
            yield from zip(
                range(first, first + len(cohort)),
                cohort.x,
                eligible.tolist(),
                _rows(cohort.outcomes),
                repeat(None) if cohort.means is None else _rows(cohort.means),
                repeat(None) if cohort.arm is None else cohort.arm.tolist(),
                _rows(dropout),
                map(tuple, levels.tolist()),
                strict=False,
            )


def _rows(matrix: Floats) -> Iterator[tuple[float, ...]]:
    return zip(*matrix.T.tolist(), strict=True)
