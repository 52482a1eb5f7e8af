"""The figures that need the true means: a rule's regret, and the true effect."""

import numpy as np

from simtrial.contracts import Floats, Integers, Setting
from simtrial.protocol.cohort import Cohort, Scorer

TIE = 1e-12


class KnownTruth(Scorer):
    def __init__(self, patients: Cohort, setting: Setting) -> None:
        self.patients = patients
        # Arms by patients, along which NumPy sums and compares far faster.
        self._means = np.ascontiguousarray(patients.means.T)
        net = setting.sign * self._means - setting.costs[:, None]
        self._losses = net.max(axis=0) - net
        # Arms that tie are all best, though rounding may part them.
        self._is_best = self._losses <= TIE * np.abs(self._means).max(axis=0)
        self._regret_single_arm = float(self._losses.mean(axis=1).min())
        self.arm_means: Floats = self._means.mean(axis=1)

    def score(self, arms: Integers) -> dict[str, float]:
        given = arms * len(arms) + np.arange(len(arms))
        return {
            "regret": float(self._losses.take(given).mean()),
            "value": float(self._means.take(given).mean()),
            "right_arm": float(np.count_nonzero(self._is_best.take(given)) / len(arms)),
            "regret_single_arm": self._regret_single_arm,
        }
