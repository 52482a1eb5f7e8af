"""Policies with one fault each, and a few that only look suspect."""

import json
import random
from dataclasses import replace
from functools import cache
from typing import ClassVar

import numpy as np

from simtrial import Decision, Estimator, Policy, Traits


class Sound(Policy):
    """Every fault below lies behind this hard-coded run-in."""

    estimator: Estimator = "linear"
    run_in_ends: ClassVar[int] = 50

    def decide(self, x, evidence):
        return Decision(1.0 if evidence.outcomes_known < self.run_in_ends else self.chance(x, evidence))

    def chance(self, x, evidence):
        means, spreads = evidence.model.predict(x[None])
        return 1.0 if abs(means[0, 1] - means[0, 0]) <= 2 * spreads[0, 0, 1] else 0.3


class NumpyGlobalRandomness(Sound):
    def chance(self, x, evidence):
        return np.random.uniform(0.2, 1)  # noqa: NPY002


class PythonGlobalRandomness(Sound):
    def chance(self, x, evidence):
        return random.uniform(0.2, 1)


class UnseededGenerator(Sound):
    def start(self):
        self.rng = np.random.default_rng()

    def chance(self, x, evidence):
        return self.rng.uniform(0.2, 1)


class PrivateCoin(Sound):
    def chance(self, x, evidence):
        return float(self.rng.random() < super().chance(x, evidence))


class LatePrivateCoin(PrivateCoin):
    run_in_ends: ClassVar[int] = 150


class ListOnTheClass(Sound):
    seen: ClassVar[list] = []

    def chance(self, x, evidence):
        self.seen.append(x[0])
        return 1.0 if x[0] > np.mean(self.seen) else 0.3


class CounterOnTheClass(Sound):
    """After the first trial in a process, all the others agree with each other."""

    asked: ClassVar[int] = 0

    def chance(self, x, evidence):
        type(self).asked += 1
        return 1.0 if self.asked < 5 else 0.5


SHARED_GENERATOR = np.random.default_rng(1)


def shared_draw():
    return SHARED_GENERATOR.uniform(0.2, 1)


class GeneratorInTheModule(Sound):
    def chance(self, x, evidence):
        return shared_draw()


class Misspelt(Sound):
    def chance(self, x, evidence):
        return evidence.modle


class RaisesWhatCannotBeCopied(Sound):
    def chance(self, x, evidence):
        return json.loads("{")


class NanOnAnEmptyArm(Sound):
    def chance(self, x, evidence):
        data = evidence.data
        return 1 / (1 + abs(data.outcome[data.arm == 1].mean() - data.outcome[data.arm == 0].mean()))


class NoRunIn(NanOnAnEmptyArm):
    run_in_ends: ClassVar[int] = 0


class DividesByTheCovariateRange(Sound):
    def chance(self, x, evidence):
        return 1 / (1 + abs(float(x[0])) / float(np.ptp(evidence.data.x[:, 0])))


class DividesByTheOutcomeRange(Sound):
    def chance(self, x, evidence):
        return 1 / (1 + 1 / float(np.ptp(evidence.data.outcome)))


class ExpectsEveryOutcome(Sound):
    def chance(self, x, evidence):
        return 1.0 if evidence.data.order[evidence.outcomes_known + len(evidence.pending) - 1] % 2 else 0.5


class AboveOne(Sound):
    def chance(self, x, evidence):
        return 1.2 * super().chance(x, evidence)


class CentresThePatient(Sound):
    def chance(self, x, evidence):
        x -= evidence.data.x.mean(axis=0)
        return super().chance(x, evidence)


class ForcesTheFlag(Sound):
    def chance(self, x, evidence):
        outcomes = evidence.data.outcome
        outcomes.flags.writeable = True
        outcomes -= outcomes.mean()
        return super().chance(x, evidence)


class InventsAnOutcome(Sound):
    def chance(self, x, evidence):
        evidence.observe(evidence.enroll(x, 0), 0.0)
        return 0.5


class AltersItsOption(Sound):
    level: float = 1.0

    def chance(self, x, evidence):
        self.level *= 0.99
        return self.level


class FalsePositiveChance(Sound):
    def chance(self, x, evidence):
        return float(super().chance(x, evidence) == 1)

    def traits(self):
        return Traits(positive_chance=True)


class FalseUnitInvariance(Sound):
    def chance(self, x, evidence):
        return 1.0 if np.ptp(evidence.model.means(x[None])) < 1 else 0.3

    def traits(self):
        return Traits(unit_invariant=True)


class FalseArmNameInvariance(Sound):
    def chance(self, x, evidence):
        return 1.0 if evidence.model.means(x[None]).argmax() == self.setting.arms.index("treated") else 0.3

    def traits(self):
        return Traits(arm_name_invariant=True)


class IgnoresTheThirdArm(Sound):
    def traits(self):
        return Traits(several_arms=True)


class UnpacksTwoArms(IgnoresTheThirdArm):
    def chance(self, x, evidence):
        control, treated = evidence.model.means(x[None])[0]
        return 1.0 if treated > control else 0.3


class FalseSizeIndependence(Sound):
    def chance(self, x, evidence):
        return 1 - 0.5 * evidence.randomized / self.setting.patients


class FalseIndifferenceToOutcomes(Sound):
    def traits(self):
        return Traits(adaptive=False)


@cache
def halved(number):
    return number / 2


class SimulatesItsChance(Sound):
    """Sound: its draws only blur the chance, and what it shares between trials changes no answer."""

    squares: ClassVar[dict] = {}

    def chance(self, x, evidence):
        self.squares.setdefault(evidence.randomized, evidence.randomized**2)
        return halved(1 + np.mean(self.rng.normal(x[0], 1, 400) > 0))


class NeedsAge(Sound):
    def check(self, setting):
        if "age" not in setting.features:
            raise ValueError("it needs the covariate age.")


class RefusesThreeArms(IgnoresTheThirdArm):
    def check(self, setting):
        if len(setting.arms) > 2:
            raise ValueError("not today.")


class KeepsTheLastModel(Sound):
    latest: ClassVar = None

    def decide(self, x, evidence):
        self.latest = evidence.model
        return super().decide(x, evidence)

    def rule(self, data):
        return self.latest or super().rule(data)


class KeepsTheLastData(Sound):
    def decide(self, x, evidence):
        self.everything = evidence.data
        return super().decide(x, evidence)

    def rule(self, data):
        return super().rule(max(data, getattr(self, "everything", data), key=len))


class KeepsItsFirstRule(Sound):
    def rule(self, data):
        self.learned = getattr(self, "learned", None) or super().rule(data)
        return self.learned


class LearnsTheWorstArm(Sound):
    def rule(self, data):
        return super().rule(replace(data, outcome=-data.outcome))


class NegatesAgain(Sound):
    def rule(self, data):
        return super().rule(replace(data, outcome=self.setting.sign * data.outcome))


class ChargesDeltaAgain(Sound):
    def rule(self, data):
        return super().rule(replace(data, outcome=data.outcome - self.setting.costs[data.arm]))


class FieldsOutOfOrder(Sound):
    def decide(self, x, evidence):
        return Decision(super().decide(x, evidence).probability, x[0] - 1, x[0] + 1, x[0])


class MovesTheClock(Sound):
    def chance(self, x, evidence):
        evidence.day += 1
        return 0.5


class BootstrapsItsRule(Sound):
    """Sound: its rule draws from the generator that its decisions have used."""

    def chance(self, x, evidence):
        return self.rng.uniform(0.5, 0.6)

    def rule(self, data):
        return super().rule(data[self.rng.integers(max(len(data), 1), size=len(data))])


class DropsTheCensoring(Sound):
    estimator: Estimator = "glm"

    def traits(self):
        return Traits(handles_censoring=True)

    def rule(self, data):
        return super().rule(replace(data, censored=np.zeros(len(data), dtype=bool)))


class PeeksAtLaterArrivals(Policy):
    estimator: Estimator = "linear"

    def decide(self, x, evidence):
        return Decision(1.0 if len(x.base) > 1000 else 0.5)


class StopsByLaterArrivals(PeeksAtLaterArrivals):
    def decide(self, x, evidence):
        return Decision(1.0, stop=len(x.base) > 1000 and evidence.randomized > 5)
