"""What a trial claims of its own rule, where the rule's true gain is known."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from scipy import stats
from small_studies import run

from simtrial import Decision, Estimator, Policy, Prediction, Traits

UNIFORM = {"kind": "uniform", "low": -1, "high": 1}


class TreatsThePositive(Estimator):
    handles_censoring = True

    def fit(self, data):
        pass

    def predict(self, x):
        return Prediction(np.column_stack([0 * x[:, 0], 100 * np.sign(x[:, 0])]), np.ones((len(x), 2, 2)))


class Skewed(Policy):
    """Enrolls, and treats, mostly those with a large covariate."""

    def traits(self):
        return Traits(picks_arms=True, handles_censoring=True)

    def decide(self, x, evidence):
        return Decision(1.0, arm_probabilities=[0.3, 0.7]) if x[0] > 0.5 else Decision(0.4)


def formula(control, treated, **keys):
    return {"kind": "formula", "covariates": {"x": UNIFORM}, "arms": {"a": control, "b": treated}} | keys


@pytest.mark.parametrize(
    ("population", "keys", "truth"),
    [
        # Against the control it wins the integral of (2x - δ) / 2 over (0, 1); against treating all, more.
        (formula("5", "5 + 2 * x"), {"delta": 0.4, "operations": {"dropout": {"b": "0.4 * (x > 0.5)"}}}, 0.3),
        (formula("5", "5 - 2 * x", better="lower"), {"delta": -0.4, "operations": {"consent": 0.7}}, 0.3),
        (
            formula("1", "where(x > 0, 0.5, 3)", outcome={"kind": "survival", "horizon": 2}),
            {"operations": {"dropout": "20% / day"}},
            (2 * (1 - np.exp(-1)) - (1 - np.exp(-2))) / 2,
        ),
    ],
)
def test_it_is_unbiased_under_selection_picked_arms_dropout_and_censoring(population, keys, truth):
    """The chance of a false alarm is about 7 in 10,000."""
    trials = run(
        Skewed(estimator=TreatsThePositive()), population=population, patients=800, replicates=8, **keys
    ).trials
    # The lower bound is one-sided at 2.5%, so it gives the standard error.
    errors = (trials["gain"] - trials["gain_lower"]) / stats.norm.isf(0.025)
    assert_mean(trials["gain"], truth, sd=np.sqrt((errors**2).mean()))
    assert (((trials["gain"] - truth) / errors) ** 2).sum() < stats.chi2(8).isf(1e-4)
    assert_share((trials["gain_lower"] < truth) & (truth < trials["gain_upper"]), 0.95)
    assert trials["gain_lower"].mean() > 0


def test_a_rule_that_learns_its_patients_by_heart_claims_nothing():
    """The chance of a false alarm is at most 1 in 10,000."""
    estimator = {"kind": "sklearn", "regressor": "DecisionTreeRegressor", "members": 2}
    policy = {"kind": "everyone", "estimator": estimator}
    trials = run(policy, population=formula("0", "0"), patients=300, replicates=10).trials
    assert (trials["gain_lower"] >= 0).sum() <= stats.binom(10, 0.025).isf(1e-4)


def test_beating_the_control_is_no_gain_over_the_best_arm():
    arms = {"a": "0", "b": "3 * x", "c": "6"}
    trial = run(population=formula("0", "0") | {"arms": arms}, patients=300).trials.iloc[0]
    assert trial["gain_lower"] < trial["gain"] == 0 < trial["gain_upper"] < 0.1


class NeedsFifty(TreatsThePositive):
    def fit(self, data):
        assert len(data) >= 50


def test_it_is_empty_and_says_why_where_no_claim_can_be_made():
    x = np.linspace(-1, 1, 200)
    data = pd.DataFrame({"x": x, "arm": [0, 1] * 100, "y": np.sin(40 * x)})
    table = {"kind": "table", "data": data, "arm": "arm", "outcome": "y", "covariates": ["x"], "folds": 1}
    for results, reason in (
        (run({"kind": "interval", "estimator": "linear", "run_in": 20}), "no chance"),
        (run(patients=49), "50 outcomes"),
        (run({"kind": "everyone", "estimator": NeedsFifty()}), "no rule"),
        (run(population=table | {"bootstrap": True}), "same patients"),
    ):
        trial = results.trials.iloc[0]
        assert trial[["gain", "gain_lower", "gain_upper"]].isna().all() and reason in trial["gain_note"]


def test_the_note_names_the_line_that_failed_on_the_earlier_patients():
    note = run({"kind": "everyone", "estimator": NeedsFifty()}).trials["gain_note"][0]
    line = NeedsFifty.fit.__code__.co_firstlineno + 1
    assert all(part in note for part in ("AssertionError", f"line {line}", "test_gain.py"))


def test_an_estimator_that_needs_many_patients_is_judged_by_the_later_folds():
    """The rule's true gain is 1, about nine standard errors."""
    policy = {"kind": "everyone", "estimator": NeedsFifty()}
    assert run(policy, population=formula("0", "4 * x"), patients=300).trials["gain_lower"][0] > 0
