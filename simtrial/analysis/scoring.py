"""How good a learned rule is: against the truth, or on the held-out patients of a replay."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simtrial.analysis.adjustment import expected_outcomes
from simtrial.contracts import Data, Floats, Integers, Model
from simtrial.engine.agent import InvalidAnswer
from simtrial.engine.cohorts import Cohort, Replay, Source
from simtrial.study.plan import Plan

# Bounds the memory that a kernel matrix between test and trial patients can take.
PATIENTS_AT_ONCE = 2500


def recommend(rule: Model, x: Floats, costs: Floats) -> Integers:
    """Each patient's best arm, net of δ."""
    means = np.concatenate(
        [rule.means(x[n : n + PATIENTS_AT_ONCE]) for n in range(0, len(x), PATIENTS_AT_ONCE)]
    )
    if means.shape != (len(x), len(costs)) or not np.isfinite(means).all():
        raise InvalidAnswer("the learned rule must give a finite mean for each patient and arm.")
    return np.asarray((means - costs).argmax(axis=1))


class KnownTruth:
    def __init__(self, plan: Plan, patients: Cohort) -> None:
        assert patients.means is not None
        self.patients, self._means = patients, patients.means
        net = plan.sign * self._means - plan.setting.costs
        self._losses = net.max(axis=1, keepdims=True) - net

    def score(self, arms: Integers) -> dict[str, float]:
        given = (np.arange(len(arms)), arms)
        return {"regret": float(self._losses[given].mean()), "value": float(self._means[given].mean())}


class Estimate(NamedTuple):
    value: float
    influence: Floats
    """Each held-out patient's part in the value's error."""


@dataclass
class HeldOut:
    """Scores by inverse-probability weighting, with the trial's real allocation shares."""

    patients: Cohort
    arm: Integers
    outcome: Floats
    shares: Floats
    expected: Floats
    prices: Floats
    """What each arm's δ adds to the outcome: it is a loss whichever way the outcome is better."""

    @classmethod
    def of(cls, plan: Plan, replay: Replay) -> "HeldOut":
        patients = replay.scored_on()
        held_out = _as_data(patients)
        expected = expected_outcomes(_as_data(replay.training), held_out.x, len(plan.setting.arms))
        prices = -plan.sign * plan.setting.costs
        return cls(patients, held_out.arm, held_out.outcome, plan.setting.shares, expected, prices)

    def score(self, arms: Integers) -> dict[str, float]:
        return {"regret": np.nan} | {name: each.value for name, each in self.estimates(arms).items()}

    def estimates(self, arms: Integers) -> dict[str, Estimate]:
        expected = self.expected[np.arange(len(arms)), arms]
        plain, prices = self._weighted(arms, np.zeros(len(arms))), self.prices[arms]
        return {
            "value": plain,
            "net_value": Estimate(plain.value + prices.mean(), plain.influence + prices - prices.mean()),
            "value_augmented": self._weighted(arms, expected),
        }

    def _weighted(self, arms: Integers, expected: Floats) -> Estimate:
        weights = (self.arm == arms) / self.shares[self.arm]
        if not weights.any():
            return Estimate(np.nan, np.full(len(arms), np.nan))
        weights /= weights.mean()
        residuals = self.outcome - expected
        correction = (weights * residuals).mean()
        influence = expected - expected.mean() + weights * (residuals - correction)
        return Estimate(float(expected.mean() + correction), influence)


def scorer_for(plan: Plan, source: Source) -> KnownTruth | HeldOut:
    return HeldOut.of(plan, source) if isinstance(source, Replay) else KnownTruth(plan, source.scored_on())


def _as_data(patients: Cohort) -> Data:
    assert patients.arm is not None
    rows = np.arange(len(patients))
    return Data(patients.x, patients.arm, patients.outcomes[rows, patients.arm], rows)
