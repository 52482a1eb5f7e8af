"""Learn a rule for two stages backwards, by Q-learning with any estimator.

The second part is fitted to those who were randomized again. Their outcomes are then moved by what their
second arm is estimated to have lost, and the first part is fitted to everyone. Unlike the fitted maximum, a
moved outcome keeps whatever the second model missed about the first arm (Huang, Choi, Wang and Thall,
"Optimization of multi-stage dynamic treatment regimes utilizing accumulated data").
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simtrial.contracts import Data, Estimator, Floats, Integers, Joint, Model, Prediction
from simtrial.contracts.second_part import SecondPart, second_setting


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
