"""Fit the second part of a two-stage rule, and carry it back to the outcomes that teach the first."""

from dataclasses import replace

import numpy as np

from simtrial.contracts.estimator import Estimator
from simtrial.contracts.second_stage import FIRST
from simtrial.contracts.setting import Setting
from simtrial.contracts.validation import checked_means
from simtrial.data.sample import Data
from simtrial.stats.arrays import Floats, Integers

HISTORIES_AT_ONCE = 2500


def second_setting(setting: Setting) -> Setting:
    """The second stage as a trial of its own, whose features take in the first arm and the readings."""
    second = setting.second_stage
    firsts = (f"{FIRST}={arm}" for arm in setting.arms[1:])
    features = (*setting.features, *firsts, *(visit.name for visit in setting.visits[: second.after + 1]))
    unlike = dict.fromkeys(("allocation", "delta", "analysis", "second"))
    return replace(setting, arms=second.arms, features=features, visits=(), **unlike)  # type: ignore[arg-type]


class SecondPart:
    """A model of the second arms' means, among those who are randomized again."""

    def __init__(self, estimator: Estimator, data: Data, setting: Setting) -> None:
        """`estimator` has begun in the `second_setting`."""
        self._setting, self._estimator, self._arms = setting, estimator, len(setting.second_stage.arms)
        seen = np.ma.masked_invalid(data.readings[data.second_arm >= 0, : setting.second_stage.after + 1])
        self._usual_readings = np.ma.filled(seen.mean(axis=0), 0.0) if len(seen) else np.zeros(seen.shape[1])
        self.model = estimator.fitted(self.data_of(data))

    def features(self, x: Floats, first: Integers, readings: Floats) -> Floats:
        """A reading that was missed counts as the usual one."""
        readings = readings[:, : len(self._usual_readings)]
        firsts = first[:, None] == np.arange(1, len(self._setting.arms))
        return np.column_stack([x, firsts, np.where(np.isnan(readings), self._usual_readings, readings)])

    def data_of(self, data: Data) -> Data:
        """Those of these patients who were randomized again, as the second stage sees them."""
        own = data[data.second_arm >= 0]
        return Data(
            self.features(own.x, own.arm, own.readings),
            own.second_arm,
            own.outcome,
            own.order,
            enroll_probability=own.enroll_probability,
            arm_probability=np.full(len(own), 1 / self._arms),
        )

    def means(self, features: Floats) -> Floats:
        blocks = (features[n : n + HISTORIES_AT_ONCE] for n in range(0, len(features), HISTORIES_AT_ONCE))
        return np.concatenate(
            [np.empty((0, self._arms)), *(checked_means(self.model, each, self._arms) for each in blocks)]
        )

    def as_if_followed(self, data: Data, rng: np.random.Generator) -> Data:
        """The patients as they would have been, had all had the second arm that this model prefers."""
        is_again, own, sign = data.second_arm >= 0, self.data_of(data), self._setting.sign
        means, kind = self.means(own.x), self._setting.outcome
        if not self._estimator.gives_interval:
            # Such means only rank the arms, so those who had the best stand for the rest.
            copies = np.ones(len(data), dtype=np.int64)
            copies[is_again] = self._arms * (means.argmax(axis=1) == own.arm)
            return data[np.arange(len(data)).repeat(copies)]
        had, best = (
            np.clip(sign * each, *kind.mean_range)
            for each in (means[np.arange(len(own)), own.arm], means.max(axis=1))
        )
        outcome = data.outcome.copy()
        outcome[is_again] = sign * kind.moved(sign * own.outcome, had, best, rng)
        return replace(data, outcome=outcome)
