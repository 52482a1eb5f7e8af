"""Where a trial's patients come from, and those on whom its rule is scored."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile

import numpy as np
import pandas as pd

from simtrial.contracts import FinishedTrial, Floats, Formula, Integers, Population
from simtrial.engine.sites import LAST_DAY, arrivals_at, open_sites
from simtrial.engine.streams import BATCH, Streams
from simtrial.errors import InputError
from simtrial.study import criteria
from simtrial.study.coding import Coding
from simtrial.study.plan import Plan

TEST_PATIENTS = 10_000


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Patients in a row each. Outcomes are in their own units and direction."""

    coding: Coding
    covariates: pd.DataFrame
    """With nothing missing."""
    outcomes: Floats
    """Patients by arms; NaN for the arms that a real patient did not have."""
    means: Floats | None = None
    """The truth, where it is known."""
    arm: Integers | None = None
    """The arm that a real patient had."""
    recorded: pd.DataFrame | None = None
    """A real patient's covariates before imputation."""

    @cached_property
    def x(self) -> Floats:
        return self.coding.encode(self.covariates)

    def __len__(self) -> int:
        return len(self.covariates)


class Simulation:
    """Fresh patients from a population."""

    def __init__(self, plan: Plan, population: Population, streams: Streams) -> None:
        self.coding = plan.coding
        self._plan, self._population, self._streams = plan, population, streams

    def arriving(self, case_mix: Formula | None) -> Iterator[Cohort]:
        """The n-th patient with a case mix is the same whichever site they come to, and whenever."""
        patients_rng = self._streams.generator("patients", str(case_mix))
        outcomes_rng = self._streams.generator("outcomes", str(case_mix))
        while True:
            yield self.cohort(self._draw(BATCH, case_mix, patients_rng), outcomes_rng)

    def scored_on(self) -> Cohort:
        return self.eligible(TEST_PATIENTS, "test patients")

    def eligible(self, count: int, purpose: str) -> Cohort:
        """Eligible arrivals, pooled over the sites."""
        rng = self._streams.generator(purpose)
        rounds: list[pd.DataFrame] = []
        while sum(map(len, rounds)) < count:
            for case_mix, share in self._case_mixes.items():
                drawn = self._draw(max(round(share * TEST_PATIENTS), 1), case_mix, rng)
                rounds.append(drawn[criteria.eligible(self._plan.study.operations.eligibility, drawn)])
        pooled = pd.concat(rounds, ignore_index=True)
        return self.cohort(pooled.take(rng.permutation(len(pooled))[:count]).reset_index(drop=True), rng)

    def cohort(self, covariates: pd.DataFrame, rng: np.random.Generator) -> Cohort:
        means = self._population.means(covariates.copy()).to_numpy(float)
        outcomes = np.asarray(self._population.outcomes(means.copy(), rng), dtype=float)
        if not (np.isfinite(means).all() and np.isfinite(outcomes).all()):
            raise InputError("the population gave a mean or an outcome that is not finite. Bound it.")
        return Cohort(coding=self.coding, covariates=covariates, outcomes=outcomes, means=means)

    def _draw(self, count: int, case_mix: Formula | None, rng: np.random.Generator) -> pd.DataFrame:
        if case_mix is None:
            return self.coding.tidy(self._population.draw(count, rng))
        kept: list[pd.DataFrame] = []
        while sum(map(len, kept)) < count:
            drawn = self._draw(max(count, BATCH), None, rng)
            kept.append(drawn[rng.random(len(drawn)) < criteria.chances(case_mix, drawn)])
        return pd.concat(kept, ignore_index=True).head(count)

    @cached_property
    def _case_mixes(self) -> dict[Formula | None, float]:
        """Each case mix's share of the arrivals that would fill a conventional trial: no policy sways it."""
        operations = self._plan.study.operations
        counts = Counter(site.case_mix for site in operations.sites)
        if len(counts) > 1:
            needed = self._plan.setting.patients / operations.consent / self._plan.eligible_share
            arrivals = islice(arrivals_at(open_sites(operations, self._streams)), min(round(needed), 10**6))
            in_time = takewhile(lambda arrival: arrival[0] < (operations.max_duration or LAST_DAY), arrivals)
            counts = Counter(site.terms.case_mix for _, site in in_time) or counts
        return {case_mix: count / counts.total() for case_mix, count in counts.items()}


class Replay:
    """One fold of a finished trial: the other rows are offered, and its own score the rule."""

    def __init__(self, plan: Plan, trial: FinishedTrial, streams: Streams, fold: int) -> None:
        self._plan, self._records = plan, trial.records()
        shuffled = streams.generator("folds").permutation(len(self._records.arm))
        # Dealt arm by arm, so that every fold has the trial's allocation.
        dealt = shuffled[np.argsort(self._records.arm[shuffled], kind="stable")]
        self._held_out = np.sort(dealt[fold :: trial.folds])
        training = np.setdiff1d(dealt, self._held_out) if trial.folds > 1 else self._held_out
        self.coding = plan.coding.imputing_from(self._records.covariates.take(training))
        self.training = self._cohort(training)
        rng = streams.generator("offers", fold)
        self._offered = (
            rng.choice(training, plan.max_screened) if trial.bootstrap else rng.permutation(training)
        )

    def arriving(self, case_mix: Formula | None) -> Iterator[Cohort]:
        for start in range(0, len(self._offered), BATCH):
            yield self._cohort(self._offered[start : start + BATCH])

    def scored_on(self) -> Cohort:
        held_out = self._cohort(self._held_out)
        eligible = criteria.eligible(
            self._plan.study.operations.eligibility, held_out.covariates, held_out.recorded
        )
        return self._cohort(self._held_out[eligible])

    def _cohort(self, rows: Integers) -> Cohort:
        recorded = self._records.covariates.take(rows).reset_index(drop=True)
        arm = self._records.arm[rows]
        outcomes = np.full((len(rows), len(self._records.arms)), np.nan)
        outcomes[np.arange(len(rows)), arm] = self._records.outcome[rows]
        covariates = self.coding.tidy(recorded)
        return Cohort(
            coding=self.coding, covariates=covariates, outcomes=outcomes, arm=arm, recorded=recorded
        )


Source = Simulation | Replay


def source_of(plan: Plan, streams: Streams, fold: int | None) -> Source:
    population = plan.study.population
    if isinstance(population, FinishedTrial):
        return Replay(plan, population, streams, fold or 0)
    assert isinstance(population, Population)
    return Simulation(plan, population, streams)
