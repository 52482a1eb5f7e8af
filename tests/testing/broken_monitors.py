"""Monitors with one fault each, of the kinds that a first attempt is likely to have."""

import statistics
from typing import ClassVar

import numpy as np

from simtrial import Assessment, Monitor, Remit, Ruling


class Sound(Monitor):
    bound: float = 2.5

    def z(self, look):
        return look.contrast(1).z

    def changes(self, look):
        return {}

    def review(self, look):
        z = self.z(look)
        if z >= self.bound:
            return Ruling([Assessment("treated", z, self.bound, "efficacy")], "efficacy")
        return Ruling([Assessment("treated", z, self.bound)], **self.changes(look))


class Adapting(Sound):
    def remit(self, setting):
        return Remit(drops_arms=True, allocates=True)


class Misspelt(Sound):
    def z(self, look):
        return look.contrasts(1).z


class NeedsAnOutcome(Sound):
    def changes(self, look):
        self.mean = statistics.fmean(look.data.outcome)
        return {}


class NeedsBothArms(Sound):
    def changes(self, look):
        if len(look.data):
            self.means = [statistics.fmean(look.data.outcome[look.data.arm == arm]) for arm in (0, 1)]
        return {}


class DividesByTheSpread(Sound):
    def changes(self, look):
        if len(look.data) > 10:
            self.precision = 1 / statistics.variance(look.data.outcome.tolist())
        return {}


class ExpectsEveryLook(Sound):
    def changes(self, look):
        if len(set(look.data.arm)) == len(self.setting.arms):
            assert look.is_final == (look.number == len(self.looks.marks))
        return {}


class AllocationOverOne(Adapting):
    def changes(self, look):
        return {"allocation": [0.6] * len(self.setting.arms)}


class DropsAnUnknownArm(Adapting):
    def changes(self, look):
        return {"drop": [len(self.setting.arms)]}


class DropsAnArmTwice(Adapting):
    def changes(self, look):
        return {"drop": [2] if len(self.setting.arms) > 2 else []}


class AllocatesUnannounced(Sound):
    def changes(self, look):
        return {"allocation": self.setting.shares}


class MovesTheLook(Sound):
    def changes(self, look):
        look.is_final = True
        return {}


class OverwritesTheData(Sound):
    def changes(self, look):
        look.data.outcome[:] = 0
        return {}


class AltersItsOption(Sound):
    def changes(self, look):
        self.bound -= 0.1
        return {}


class GlobalRandomness(Sound):
    def z(self, look):
        return look.contrast(1).z + np.random.normal(0, 0.01)  # noqa: NPY002


class ListOnTheClass(Sound):
    scores: ClassVar[list] = []

    def z(self, look):
        self.scores.append(look.contrast(1).z)
        return float(np.mean(self.scores))


class NegatesAgain(Sound):
    def z(self, look):
        return self.setting.sign * look.contrast(1).z


class IgnoresSelection(Sound):
    def z(self, look):
        control, treated = (look.data.outcome[look.data.arm == arm] for arm in (0, 1))
        return (treated.mean() - control.mean()) / np.sqrt(
            treated.var() / len(treated) + control.var() / len(control)
        )
