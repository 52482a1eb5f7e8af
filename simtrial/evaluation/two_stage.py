"""Score a rule of two parts against the best two-stage rule.

Its regret is what its first arms lose if the best second arm follows, plus what its second arms then lose.
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from simtrial.analysis.q_learning import TwoStageRule
from simtrial.contracts import Floats, Integers, Model, Setting
from simtrial.evaluation.truth import KnownTruth
from simtrial.protocol.cohort import Cohort


class Decisions(NamedTuple):
    """Each row is a history with which a patient might be randomized again."""

    patient: Integers
    first: Integers
    readings: Floats
    losses: Floats
    """What each second arm loses to the best, times the chance that the row stands for."""


class Prospects(NamedTuple):
    """What awaits some patients, in the outcome's own direction."""

    best: Floats
    """Their means if the best second arm follows, patients by first arms."""
    regimes: Floats
    """Their means under the embedded regimes, patients by first arms by second arms."""
    decisions: Decisions

    def compared(self, setting: Setting) -> Floats:
        """Return their means, patients by `setting.compared`."""
        if setting.compared == setting.arms:
            return np.asarray(self.regimes.mean(axis=2))
        return self.regimes[:, *np.transpose([setting.regimes[name] for name in setting.compared])]


class TwoStageTruth(KnownTruth):
    def __init__(self, patients: Cohort, setting: Setting, prospects: Prospects) -> None:
        super().__init__(patients, setting)
        self._decisions, self._sign = prospects.decisions, setting.sign
        best = (setting.sign * prospects.best - setting.costs).max(axis=1).mean()
        regimes = setting.sign * prospects.regimes.mean(axis=0) - setting.costs[:, None]
        self._regret_single_regime = max(float(best - regimes.max()), 0.0)
        self._rule: TwoStageRule | None = None

    def following(self, rule: Model) -> Self:
        scorer = copy(self)
        scorer._rule = rule if isinstance(rule, TwoStageRule) else None
        return scorer

    def score(self, arms: Integers) -> dict[str, float]:
        scores, (patient, first, readings, losses) = super().score(arms), self._decisions
        scores["regret_single_arm"] = self._regret_single_regime
        if self._rule is None or not len(rows := np.flatnonzero(arms[patient] == first)):
            return scores
        given = self._rule.second_arms(self.patients.x[patient[rows]], first[rows], readings[rows])
        loss = float(losses[rows, given].sum() / len(arms))
        return scores | {"regret": scores["regret"] + loss, "value": scores["value"] - self._sign * loss}
