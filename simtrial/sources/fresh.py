"""Draw one simulated trial's patients, and the test patients on whom its rule is scored."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice, takewhile
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula, Model, Population
from simtrial.data.coding import Coding, Columns, rows_of
from simtrial.engine.sites import LAST_DAY, arrivals_at, open_sites
from simtrial.evaluation.confirmatory import confirm
from simtrial.evaluation.recruitment import recruit
from simtrial.evaluation.truth import KnownTruth
from simtrial.protocol import criteria
from simtrial.protocol.cohort import Cohort, PatientSampler
from simtrial.protocol.operations import case_mixes
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import BATCH, Streams
from simtrial.sources import answers
from simtrial.sources.adherence import as_assigned

TEST_PATIENTS = 10_000
# Keeps the noise in a trial's own truth well below that of its estimate.
TRUTH_PATIENTS_A_SCREENING = 20

Mix = tuple[tuple[Formula | None, float], ...]
"""A mix pairs each case mix with its share."""


@dataclass(frozen=True)
class FreshPatients(PatientSampler):
    plan: Plan
    population: Population = field(compare=False)
    """This replicate's population follows from the plan and the streams."""
    streams: Streams
    common_means: Floats | None = field(default=None, compare=False)
    """Each arm's mean, if every patient has the same."""

    @property
    def coding(self) -> Coding:
        return self.plan.coding

    def arriving(self, case_mix: Formula | None) -> Iterator[Cohort]:
        """Yield cohorts whose n-th patient is the same whichever site they come to, and whenever."""
        patients_rng = self.streams.generator("patients", str(case_mix))
        outcomes_rng = self.streams.generator("outcomes", str(case_mix))
        days = self._arrival_days(case_mix)
        while True:
            cohort = self._cohort(self._draw(BATCH, case_mix, patients_rng))
            yield self._with_outcomes(cohort, outcomes_rng, next(days) if self.population.drifts() else None)

    def scorer(self, patients: int) -> KnownTruth:
        return _known_truth(self, self.mix(patients))

    def true_means(self, screened: Mapping[Formula | None, int], among: Formula | None) -> Floats:
        if self.common_means is not None:
            return self.common_means
        if not among and (len(case_mixes(self.plan.study.operations)) == 1 or not screened):
            return self.scorer(self.plan.setting.patients).arm_means
        screened = screened or dict.fromkeys(case_mixes(self.plan.study.operations), 1)
        rng, means = self.streams.generator("true effect"), []
        for case_mix, count in screened.items():
            patients = self.eligible(
                max(TEST_PATIENTS, TRUTH_PATIENTS_A_SCREENING * count), ((case_mix, 1),), rng, among
            )
            means.append(patients.assigned_means.mean(axis=0))
        return np.asarray(np.average(means, axis=0, weights=list(screened.values())))

    def means_of(self, patients: pd.DataFrame) -> Floats | None:
        if self.plan.hidden:
            return None
        return self.population.means(patients.copy()).to_numpy(float)

    def further_measures(
        self, rule: Model, among: Formula | None, learning: Mapping[str, Any]
    ) -> dict[str, Any]:
        if (terms := self.plan.study.confirmatory) is None:
            return {}
        plan, rng = self.plan, self.streams.generator("confirmatory patients")
        # Where sites have queues, those who are screened are another mix than those who arrive.
        screened = recruit(plan, terms.patients, self.streams.replicate).case_mixes
        mix = _shares(screened) or self.mix(plan.setting.patients)
        patients = self._with_outcomes(self.eligible(terms.patients, mix, rng), rng)
        row = confirm(rule, among, patients, plan, terms, self.streams)
        return row | {
            f"total_{name}": learning[name] + row[f"confirmatory_{name}"] for name in ("days", "cost")
        }

    def test_patients(self, mix: Mix) -> Cohort:
        study, rng = self.plan.study, self.streams.generator("test patients")
        if study.rule or study.operations.eligibility or len(mix) > 1:
            return self.eligible(TEST_PATIENTS, mix, rng)
        # They are the same patients, and only their mean is wanted, so they need no shuffling.
        return self._cohort(self._draw(TEST_PATIENTS, mix[0][0], rng))

    def eligible(
        self, count: int, mix: Mix, rng: np.random.Generator, among: Formula | None = None
    ) -> Cohort:
        """Draw eligible arrivals in random order, without outcomes. They also pass the test `among`."""
        tests = [test for test in (self.plan.study.operations.eligibility, among) if test]
        parts: list[Columns] = []
        verdicts = np.empty(0, dtype=bool)
        while np.count_nonzero(verdicts) < count:
            for case_mix, share in mix:
                size = max(round(share * TEST_PATIENTS), 1)
                parts.append(self._draw(size, case_mix, rng))
                passed = np.ones(size, bool)
                for test in tests:
                    passed[passed] = criteria.eligible(test, self.plan.full_coding.frame(parts[-1])[passed])
                verdicts = np.concatenate([verdicts, passed])
        return self._cohort(rows_of(parts, rng.permutation(np.flatnonzero(verdicts))[:count]))

    @cached_property
    def _assigned(self) -> Population:
        return as_assigned(self.population, self.plan)

    def _cohort(self, columns: Columns) -> Cohort:
        def means_in(population: Population) -> Floats:
            if self.common_means is not None:
                return self.common_means[:, None].repeat(len(next(iter(columns.values()))), axis=1).T
            return answers.means(population, self.plan.full_coding.frame(columns)).to_numpy(float)

        means = means_in(self.population)
        return Cohort(
            coding=self.coding,
            columns={name: columns[name] for name in self.coding.levels},
            means=means,
            diluted=means_in(self._assigned) if self.plan.adherence else None,
            outcomes=np.empty((len(means), 0)),
            unmasked=(self.plan.full_coding, columns) if self.plan.hidden else None,
        )

    def _with_outcomes(self, cohort: Cohort, rng: np.random.Generator, days: Floats | None = None) -> Cohort:
        patients, means, drift = cohort.with_hidden(), cohort.assigned_means, None
        if days is not None:
            patients["day"] = days
            means = answers.means(self._assigned, patients.copy()).to_numpy(float)
            drift = means - cohort.assigned_means
        drawn = answers.trajectories(self._assigned, patients, means, rng)
        readings = drawn[..., :-1] if self.plan.setting.visits else None
        return replace(cohort, outcomes=drawn[..., -1], readings=readings, drift=drift)

    def _arrival_days(self, case_mix: Formula | None) -> Iterator[Floats]:
        """Yield each batch's days of arrival. The streams are the engine's, so these are the real days."""
        sites = open_sites(self.plan.study.operations, self.streams)
        arrivals = arrivals_at([site for site in sites if site.terms.case_mix == case_mix])
        while True:
            yield np.resize([day for day, _ in islice(arrivals, BATCH)], BATCH)

    def _draw(self, count: int, case_mix: Formula | None, rng: np.random.Generator) -> Columns:
        if case_mix is None:
            return self.plan.full_coding.columns(answers.drawn(self.population, count, rng))
        size, parts, seen = max(count, BATCH), [], np.empty(0, dtype=bool)
        while seen.sum() < count:
            parts.append(self._draw(size, None, rng))
            seen = np.append(
                seen, rng.random(size) < criteria.chances(case_mix, self.plan.full_coding.frame(parts[-1]))
            )
        return rows_of(parts, np.flatnonzero(seen)[:count])

    def mix(self, patients: int) -> Mix:
        """Return the arrivals that would fill a conventional trial of that size: no policy sways them."""
        operations = self.plan.study.operations
        counts = Counter(site.case_mix for site in operations.sites)
        if len(counts) > 1:
            needed = patients / operations.consent / self.plan.eligible_share
            arrivals = islice(arrivals_at(open_sites(operations, self.streams)), min(round(needed), 10**6))
            in_time = takewhile(lambda arrival: arrival[0] < (operations.max_duration or LAST_DAY), arrivals)
            counts = Counter(site.terms.case_mix for _, site in in_time) or counts
        return _shares(counts)


def _shares(counts: Counter[Formula | None]) -> Mix:
    return tuple((case_mix, count / counts.total()) for case_mix, count in counts.items())


@lru_cache(maxsize=1)
def _known_truth(sampler: FreshPatients, mix: Mix) -> KnownTruth:
    """Draw the test patients once for all of a replicate's policies, which run one after another."""
    return KnownTruth(sampler.test_patients(mix), sampler.plan.setting)
