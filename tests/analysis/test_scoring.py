"""The scale of regret, for rules and truths whose answers are known."""

import numpy as np
import pytest
from monte_carlo import assert_drawn_from, assert_mean
from scipy import stats
from scipy.integrate import quad
from small_studies import run

from simtrial import Estimator
from simtrial.contracts import Prediction

UNIFORM = {"kind": "uniform", "low": -1, "high": 1}
TEST_PATIENTS = 10_000


class SecondArmIfPositive(Estimator):
    handles_censoring = True

    def fit(self, data):
        pass

    def predict(self, x):
        arms = len(self.setting.arms)
        means = np.zeros((len(x), arms))
        means[:, 1] = 100 * np.sign(x[:, 0])
        return Prediction(means, np.ones((len(x), arms, arms)))


def scored(arms, delta=None, **population):
    population = {"kind": "formula", "covariates": {"x": UNIFORM}, "arms": arms} | population
    policy = {"kind": "everyone", "estimator": SecondArmIfPositive()}
    return run(policy, population=population, delta=delta, checkpoints=[30])


@pytest.mark.parametrize(
    ("arms", "keys", "right_arm", "regret_single_arm", "mean_square"),
    [
        ({"a": "0", "b": "x"}, {}, 1, 1 / 4, 1 / 6),
        ({"a": "0", "b": "x"}, {"delta": 0.5}, 3 / 4, 1 / 16, 1 / 48),
        ({"a": "0", "b": "x"}, {"better": "lower", "delta": 0.5}, 1 / 4, 1 / 16, 1 / 48),
        ({"a": "0", "b": "0.1 + 0.2"}, {"delta": 0.3}, 1, 0, 0),
        ({"a": "0", "b": "x", "c": "-x - 0.5"}, {}, 3 / 4, 5 / 16, 7 / 24),
    ],
)
def test_shares_and_regrets_follow_from_the_geometry(arms, keys, right_arm, regret_single_arm, mean_square):
    """The chance of a false alarm is at most 7 in 10,000."""
    results = scored(arms, **keys)
    trial = results.trials.iloc[0]
    assert_drawn_from(round(TEST_PATIENTS * trial["right_arm"]), stats.binom(TEST_PATIENTS, right_arm))
    # `mean_square` is that of a patient's loss on the best single arm.
    margin = stats.norm.isf(5e-5) * np.sqrt((mean_square - regret_single_arm**2) / TEST_PATIENTS)
    assert trial["regret_single_arm"] == pytest.approx(regret_single_arm, abs=margin + 1e-12)
    for name in ("right_arm", "regret_single_arm"):
        assert results.curves[name].to_numpy() == pytest.approx(trial[name])


def test_for_survival_it_is_in_restricted_mean_time():
    """The chance of a false alarm is 1 in 10,000."""

    def restricted_mean(hazard):
        return (1 - np.exp(-2 * hazard)) / hazard

    trial = scored({"a": "1", "b": "exp(-x)"}, outcome={"kind": "survival", "horizon": 2}).trials.iloc[0]

    def moment_of_loss_by_treating_all(power):
        return quad(lambda x: (restricted_mean(1) - restricted_mean(np.exp(-x))) ** power, -1, 0)[0] / 2

    mean, square = map(moment_of_loss_by_treating_all, (1, 2))
    assert_mean(trial["regret_single_arm"], mean, sd=np.sqrt((square - mean**2) / TEST_PATIENTS))
    assert trial["right_arm"] == 1
