"""Draw the patients of a trial with two stages, and score its rule against the best two-stage rule."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula, Integers, Setting
from simtrial.contracts.population import StagedPopulation
from simtrial.contracts.validation import check_finite
from simtrial.data.coding import Columns
from simtrial.evaluation.two_stage import Decisions, Prospects, TwoStageTruth
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.history import history_of
from simtrial.protocol.operations import case_mixes
from simtrial.sources import answers
from simtrial.sources.fresh import TEST_PATIENTS, FreshPatients, Mix

# A maximum over the first arms needs each patient's own means to be close. An average needs only a pair.
NODES_FOR_A_MAXIMUM, NODES_FOR_AN_AVERAGE = 32, 2
# A rule's second part is scored on all of a patient's histories if they are this few, or else on a sample.
MOST_HISTORIES, HISTORIES_SAMPLED = 4, 1


@dataclass(frozen=True)
class TwoStagePatients(FreshPatients):
    """A cohort's `means` suppose the best second arm, and its `assigned_means` are those compared."""

    population: StagedPopulation = field(compare=False)
    nodes: int = NODES_FOR_A_MAXIMUM

    def scorer(self, patients: int) -> TwoStageTruth:
        return _known_truth(self, self.mix(patients))

    def true_means(self, screened: Mapping[Formula | None, int], among: Formula | None) -> Floats:
        if len(case_mixes(self.plan.study.operations)) == 1 or not screened:
            return _average_means(self, self.mix(self.plan.setting.patients))
        return FreshPatients.true_means(replace(self, nodes=NODES_FOR_AN_AVERAGE), screened, among)

    def means_of(self, patients: pd.DataFrame) -> Floats | None:
        return None if self.plan.hidden else self._prospects(patients).best

    def second_means_of(self, history: pd.DataFrame) -> Floats | None:
        return None if self.plan.hidden else _second_means(self.population, self.plan.setting, history)

    def _prospects(self, patients: pd.DataFrame) -> Prospects:
        rng = self.streams.generator("quadrature")
        return prospects(self.population, self.plan.setting, patients, self.nodes, rng)

    def _cohort(self, columns: Columns) -> Cohort:
        cohort = super()._cohort(columns)
        return self._foreseen(cohort, self._prospects(cohort.with_hidden()))

    def _foreseen(self, cohort: Cohort, known: Prospects) -> Cohort:
        return replace(cohort, means=known.best, diluted=known.compared(self.plan.setting))

    def _with_outcomes(self, cohort: Cohort, rng: np.random.Generator, days: Floats | None = None) -> Cohort:
        means = answers.means(self.population, cohort.with_hidden()).to_numpy(float)
        drawn = answers.trajectories(self.population, cohort.with_hidden(), means, rng)
        again, outcomes = randomized_again(
            self.population, self.plan.setting, cohort.with_hidden(), drawn, rng
        )
        return replace(cohort, outcomes=outcomes, readings=drawn[..., :-1], second_arms=again)


def randomized_again(
    population: StagedPopulation,
    setting: Setting,
    patients: pd.DataFrame,
    trajectories: Floats,
    rng: np.random.Generator,
    regime: int | None = None,
) -> tuple[Integers, Floats]:
    """Return the second arm, or −1, that would follow each first arm, and the outcomes that would follow.

    One coin a patient serves all the first arms, unless a `regime` names the second arm.
    """
    second, (count, arms, _) = setting.second_stage, trajectories.shape
    given = (
        np.asarray(rng.integers(len(second.arms), size=count)) if regime is None else np.full(count, regime)
    )
    second_arms, means = np.full((count, arms), -1), np.zeros((count, arms))
    for arm in range(arms):
        readings = trajectories[:, arm, : second.after + 1]
        history = history_of(patients, np.full(count, arm), readings, setting)
        rows = np.flatnonzero(second.selects(history) & ~np.isnan(readings[:, -1]))
        second_arms[rows, arm] = given[rows]
        own = _second_means(population, setting, history.take(rows))
        means[rows, arm] = own[np.arange(len(rows)), given[rows]]
    drawn = population.second_noise(setting.outcome).draw(means, rng)
    return second_arms, np.where(second_arms < 0, trajectories[..., -1], drawn)


def prospects(
    population: StagedPopulation,
    setting: Setting,
    patients: pd.DataFrame,
    nodes: int,
    rng: np.random.Generator,
) -> Prospects:
    """Work backwards from the outcome, over the readings that each patient might have."""
    second, count, seed, decisions = setting.second_stage, len(patients), rng.integers(2**62), []
    best, regimes = (
        np.zeros((len(setting.arms), count)),
        np.zeros((len(setting.arms), len(second.arms), count)),
    )
    for arm in range(len(setting.arms)):
        # The arms share their nodes, so that most of the error cancels from their differences.
        for rows, known, chance, means in population.histories(
            patients, arm, nodes, np.random.default_rng(seed)
        ):
            is_selected = second.selects(known)
            carried_on = np.bincount(rows, chance * means * ~is_selected, count)
            paths, selected = len(rows) / (np.ptp(rows) + 1), np.flatnonzero(is_selected)
            rows, known, chance = rows[selected], known.take(selected), chance[selected]
            options = setting.sign * _second_means(population, setting, known).T
            most = options.max(axis=0)
            best[arm] += carried_on + setting.sign * np.bincount(rows, chance * most, count)
            regimes[arm] += [
                carried_on + setting.sign * np.bincount(rows, chance * each, count) for each in options
            ]
            share = 1.0 if paths <= MOST_HISTORIES else HISTORIES_SAMPLED / paths
            kept = np.flatnonzero(rng.random(len(rows)) < share)
            readings = [known[visit.name].to_numpy()[kept] for visit in setting.visits[: second.after + 1]]
            losses = chance[kept] / share * (most[kept] - options[:, kept])
            decisions.append(Decisions(rows[kept], np.full(len(kept), arm), np.transpose(readings), losses.T))
    joined = Decisions(*map(np.concatenate, zip(*decisions, strict=True)))
    return Prospects(best.T, np.moveaxis(regimes, -1, 0), joined)


def _second_means(population: StagedPopulation, setting: Setting, history: pd.DataFrame) -> Floats:
    answer, arms = population.second_means(history), len(setting.second_stage.arms)
    return check_finite(population, "second_means", "means", answer, patients=len(history), arms=arms)


@lru_cache(maxsize=1)
def _known_truth(sampler: TwoStagePatients, mix: Mix) -> TwoStageTruth:
    one_stage = FreshPatients(sampler.plan, sampler.population, sampler.streams)
    patients = one_stage.eligible(TEST_PATIENTS, mix, sampler.streams.generator("test patients"))
    known = sampler._prospects(patients.with_hidden())
    return TwoStageTruth(sampler._foreseen(patients, known), sampler.plan.setting, known)


@lru_cache(maxsize=1)
def _average_means(sampler: TwoStagePatients, mix: Mix) -> Floats:
    rough, rng = replace(sampler, nodes=NODES_FOR_AN_AVERAGE), sampler.streams.generator("test patients")
    return np.asarray(rough.eligible(TEST_PATIENTS, mix, rng).assigned_means.mean(axis=0))
