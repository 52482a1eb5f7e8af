"""Learn a rule for two stages backwards, by Q-learning with any estimator.

The second part is fitted to those who were randomized again. Their outcomes are then moved by what their
second arm is estimated to have lost, and the first part is fitted to everyone. Unlike the fitted maximum, a
moved outcome keeps whatever the second model missed about the first arm (Huang, Choi, Wang and Thall,
"Optimization of multi-stage dynamic treatment regimes utilizing accumulated data").
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from simtrial.contracts import Data, Estimator, Floats, Integers, Joint, Model, Prediction, Setting
from simtrial.contracts.second_stage import FIRST
from simtrial.contracts.validation import checked_means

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


@dataclass(frozen=True)
class TwoStageRule(Model):
    """As a model, it gives the first arms' means where the second part is followed."""

    first: Model
    second: SecondPart

    def predict(self, x: Floats) -> Prediction:
        return self.first.predict(x)

    def means(self, x: Floats) -> Floats:
        return self.first.means(x)

    def joint_posterior(self, x: Floats) -> Joint | None:
        return self.first.joint_posterior(x)

    def second_arms(self, x: Floats, first: Integers, readings: Floats) -> Integers:
        return np.asarray(self.second.means(self.second.features(x, first, readings)).argmax(axis=1))


def q_learned(data: Data, estimator: Estimator, first_part: Callable[[Data], Model]) -> TwoStageRule:
    """`estimator` is unfitted, and has begun in the trial's own setting."""
    setting, rng = estimator.setting, estimator.rng
    second = SecondPart(estimator.begin(second_setting(setting), int(rng.integers(2**31 - 2))), data, setting)
    return TwoStageRule(first_part(second.as_if_followed(data, rng)), second)
