"""Show a two-stage population as planning needs it: by what its analysis compares, and under a null."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from pydantic import InstanceOf

from simtrial.contracts import Flags, Floats, Outcome, Population, SecondStage, Setting
from simtrial.contracts.population import StagedPopulation
from simtrial.contracts.second_stage import FIRST, Histories
from simtrial.sources import answers
from simtrial.sources.null import NullPopulation
from simtrial.sources.two_stage import NODES_FOR_A_MAXIMUM, prospects, randomized_again


class AsCompared(Population):
    """A population with one stage, whose arms are another's `Setting.compared`."""

    original: StagedPopulation
    setting: InstanceOf[Setting]

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.original.draw(count, rng)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        setting = self.setting
        known = prospects(self.original, setting, patients, NODES_FOR_A_MAXIMUM, np.random.default_rng(0))
        return pd.DataFrame(known.compared(setting), patients.index, list(setting.compared))

    def potential_outcomes(self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator) -> Floats:
        original, setting = self.original, self.setting
        carried_on = answers.means(original, patients.copy()).to_numpy(float)
        drawn = answers.trajectories(original, patients, carried_on, rng)
        if setting.compared == setting.arms:
            return randomized_again(original, setting, patients, drawn, rng)[1]
        outcomes = [
            randomized_again(original, setting, patients, drawn, rng, second)[1][:, first]
            for first, second in (setting.regimes[name] for name in setting.compared)
        ]
        return np.transpose(outcomes)

    @classmethod
    def of(cls, population: Population, setting: Setting) -> Population:
        return (
            cls(original=cast(StagedPopulation, population), better=population.better, setting=setting)
            if setting.second
            else population
        )


@dataclass(frozen=True)
class _AsOnOneArm(SecondStage):
    first: int = 0

    def selects(self, history: pd.DataFrame) -> Flags:
        return super().selects(_on_arm(history, self.first))


class TwoStageNull(NullPopulation, StagedPopulation):
    """Every path is as that of the regime against which the others are tested.

    Those that start with another arm are then moved by the first of the `effects`.
    """

    original: StagedPopulation
    first: int = 0
    second: int | None = None
    """If the first arms are compared, the second arms keep their differences."""

    def second_stage(self) -> SecondStage | None:
        stage = self.original.second_stage()
        return stage and _AsOnOneArm(stage.arms, stage.after, stage.who, self.first)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        original = answers.means(self.original, patients)
        means = self._moved(original.to_numpy(float)[:, [self.first]], np.arange(original.shape[1]))
        return pd.DataFrame(means, original.index, original.columns, copy=False)

    def potential_trajectories(
        self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
    ) -> Floats:
        original, arms = answers.means(self.original, patients.copy()).to_numpy(float), means.shape[1]
        drawn = answers.trajectories(self.original, patients, original, rng)[:, [self.first] * arms]
        targets = self._moved(drawn[..., -1], np.arange(arms))
        drawn[..., -1] = self.outcome.draw(targets, rng) if self.outcome.has_events else targets
        return drawn

    def second_means(self, history: pd.DataFrame) -> Floats:
        means = self.original.second_means(_on_arm(history, self.first))
        means = means if self.second is None else means[:, [self.second] * means.shape[1]]
        return self._moved(means, history[FIRST].cat.codes.to_numpy()[:, None])

    def second_noise(self, kind: Outcome) -> Outcome:
        return self.original.second_noise(kind)

    def histories(
        self, patients: pd.DataFrame, arm: int, nodes: int, rng: np.random.Generator
    ) -> Iterator[Histories]:
        for each in self.original.histories(patients, self.first, nodes, rng):
            yield each._replace(known=_on_arm(each.known, arm), means=self._moved(each.means, np.array(arm)))

    def _moved(self, means: Floats, arm: np.ndarray) -> Floats:
        """A risk goes a share of the way to 0 or 1, which commutes with averaging over the readings."""
        effect = self.effects[0] * (arm != self.first)
        if not self.outcome.has_events:
            return np.asarray(means + effect)
        return np.asarray(means + np.tanh(effect / 2) * np.where(effect > 0, 1 - means, means))


def null_of(original: Population, setting: Setting, effects: list[float]) -> TwoStageNull:
    first, second = setting.regimes.get(setting.compared[0], (0, None))
    return TwoStageNull(
        original=cast(StagedPopulation, original),
        better=original.better,
        outcome=setting.outcome,
        effects=effects,
        first=first,
        second=second,
    )


def _on_arm(history: pd.DataFrame, arm: int) -> pd.DataFrame:
    first = pd.Categorical.from_codes(np.full(len(history), arm), history[FIRST].cat.categories)
    return history.assign(**{FIRST: first})
