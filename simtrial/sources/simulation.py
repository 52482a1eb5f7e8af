"""Simulate a study's patients, whose truth is known."""

from functools import cached_property

import numpy as np
import pandas as pd

from simtrial.contracts import Flags, Floats, Population
from simtrial.contracts.population import StagedPopulation
from simtrial.contracts.setting import RUN_IN
from simtrial.contracts.validation import plug_in_at_fault
from simtrial.data.coding import Coding
from simtrial.errors import InputError, suggest
from simtrial.protocol import criteria
from simtrial.protocol.messages import about
from simtrial.protocol.operations import Blocks, by_arm
from simtrial.protocol.plan import Plan, Probe, Size, Source
from simtrial.protocol.streams import Streams
from simtrial.protocol.terms import Terms
from simtrial.sources import answers
from simtrial.sources.fresh import FreshPatients
from simtrial.sources.two_stage import TwoStagePatients

PROBE_PATIENTS = 10_000
MOST_STRATUM_LEVELS = 50


class Simulation(Source):
    def __init__(self, population: Population) -> None:
        self._population = population

    def probe(self) -> Probe:
        population, rng = self._population, np.random.default_rng(0)
        with plug_in_at_fault(population):
            drawn = answers.drawn(population, PROBE_PATIENTS, rng)
            full_coding, visible = Coding.of(drawn), answers.visible(population, drawn)
            patients = full_coding.tidy(drawn)
            means = answers.means(population, patients.copy())
            course = answers.trajectories(population, patients.copy(), means.to_numpy(float), rng)
        if not visible:
            raise InputError("every covariate is hidden. Add one that the trial can see, even if it is idle.")
        coding = Coding.of(drawn[visible])
        coding.check_width()
        arms = tuple(map(str, means.columns))
        return Probe(
            arms,
            coding,
            patients[visible],
            drawn[visible],
            course[..., -1],
            full_coding,
            patients,
            course[..., :-1],
        )

    def size(self, study: Terms, probe: Probe, eligible: Flags) -> Size:
        if study.patients is None:
            raise InputError("the key patients is missing. Say how many to randomize, as in patients = 450.")
        key, ratio = "operations.randomization.ratio", study.operations.randomization.ratio
        if isinstance(ratio, list) and len(ratio) != len(probe.arms):
            raise InputError(f"{key}: give one number for each arm: {', '.join(probe.arms)}.")
        parts = ratio if isinstance(ratio, list) else by_arm(key, 1 if ratio is None else ratio, probe.arms)
        return Size(patients=study.patients, allocation=tuple(parts), run_in=RUN_IN)

    def check(self, plan: Plan, eligible: pd.DataFrame) -> None:
        with about("operations.randomization"):
            _check_randomization(plan, eligible)
        if (confirmatory := plan.study.confirmatory) is None:
            return
        if (arm := confirmatory.against) is not None and arm not in plan.setting.arms:
            raise InputError(
                f"confirmatory.against: there is no arm {arm!r}. {suggest(arm, plan.setting.arms)}"
            )
        if plan.dropout_model.unobservable:
            raise InputError(
                "confirmatory: some patients are certain to drop out, so no trial can speak for them. "
                "Keep `dropout` below 1, or make them ineligible."
            )

    def truth_varies_by(self) -> list[str]:
        population = self._population
        with plug_in_at_fault(population):
            is_drawn = population.for_replicate(np.random.default_rng(0)) is not population
            return ["replicate"] * is_drawn + ["day"] * bool(population.drifts())

    def sampler(self, plan: Plan, streams: Streams, fold: int | None) -> FreshPatients:
        population = self._population
        if plan.setting.second and isinstance(population, StagedPopulation):
            return TwoStagePatients(plan, population, streams)
        if type(population).for_replicate is not Population.for_replicate:
            return FreshPatients(plan, population.for_replicate(streams.generator("truth")), streams)
        return FreshPatients(plan, population, streams, None if plan.adherence else self._common_means)

    @cached_property
    def _common_means(self) -> Floats | None:
        if not self._population.is_homogeneous():
            return None
        anyone = answers.drawn(self._population, 1, np.random.default_rng(0))
        return np.array(answers.means(self._population, anyone).to_numpy(float)[0])


def _check_randomization(plan: Plan, eligible: pd.DataFrame) -> None:
    randomization = plan.study.operations.randomization
    parts = int(sum(plan.setting.allocation or ()))
    if isinstance(randomization, Blocks) and (randomization.size or parts) % parts:
        raise InputError(f"blocks of {randomization.size} cannot keep the ratio. Use a multiple of {parts}.")
    for factor in randomization.balanced_on:
        if factor == criteria.SITE and factor in eligible.columns:
            raise InputError(
                "'site' could mean the trial's sites or the covariate of that name. Call the covariate "
                "'Site' in [population] (a table's columns match in any case), and then name either."
            )
        if factor != criteria.SITE and len(set(criteria.levels(factor, eligible))) > MOST_STRATUM_LEVELS:
            raise InputError(f'{factor!r} has too many values to balance on. Cut it, as in "{factor} > 0".')
