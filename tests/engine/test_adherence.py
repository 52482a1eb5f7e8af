"""Patients who take another arm than their own, or leave for reasons that the trial cannot see."""

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_sample_mean, assert_share
from scipy import stats
from small_studies import of_kind, run, study

from simtrial import InputError
from simtrial.planning.large_trial import LargeTrial
from simtrial.study.definition import plans_of

COVARIATES = {"x": "normal", "frail": {"kind": "bernoulli", "hidden": True}}


def population(*means, sd=1, **keys):
    arms = dict(zip("abc", means, strict=False))
    return {
        "kind": "formula",
        "covariates": COVARIATES,
        "arms": arms,
        "outcome": {"kind": "normal", "sd": sd},
    } | keys


def outcomes_by_arm(results):
    arms = of_kind(results.events, "randomized").set_index("patient")["arm"]
    outcomes = of_kind(results.events, "outcome").set_index("patient")["outcome"]
    return {arm: outcomes[arms[outcomes.index] == arm] for arm in arms.unique()}


def test_the_rest_take_the_control_or_else_the_second_arm():
    """False alarm: 2 in 10,000."""
    results = run(
        population=population(0, 1, 3, sd=0), patients=1500, operations={"adherence": {"a": 0.9, "c": 0.6}}
    )
    taken, trial = outcomes_by_arm(results), results.trials.iloc[0]
    assert [set(taken[arm]) for arm in "abc"] == [{0, 1}, {1}, {0, 3}]
    assert_share(taken["a"] == 0, 0.9)
    assert_share(taken["c"] == 3, 0.6)
    assert trial.filter(like="effect_true").tolist() == pytest.approx([1 - 0.1, 1.8 - 0.1])
    assert (trial["value"], trial["regret"]) == (3, 0)


def test_those_who_adhere_keep_their_outcomes():
    keys = {"population": population(0, 1), "patients": 1100, "rule": False}
    full, some = (outcomes_by_arm(run(**keys, operations={"adherence": {"b": each}})) for each in (1, 0.5))
    assert some["a"].equals(outcomes_by_arm(run(**keys))["a"])
    assert set((full["b"] - some["b"]).round(9)) == {0, 1}


def test_the_estimate_is_of_being_assigned_even_if_the_frail_stop():
    """Half the frail forgo a gain of 2, and the others gain 1. False alarm: 3 in 10,000."""
    keys = {"population": population("frail", "1 + 2 * frail"), "patients": 100, "rule": False}
    trials = run(**keys, replicates=80, operations={"adherence": {"b": "1 - frail / 2"}}).trials
    assert trials["effect_true"].to_numpy() == pytest.approx(1)
    assert_sample_mean(trials["effect"], 1, detects=0.15)
    assert_share((trials["effect_lower"] < 1) & (trials["effect_upper"] > 1), 0.95)


def test_the_confirmatory_trial_and_a_protocols_truth_are_diluted_too():
    keys = {"population": population(0, 5), "confirmatory": {"patients": 60, "alpha": 1e-6}}
    assert run(**keys).trials["confirmed"].all()
    assert not run(**keys, operations={"adherence": 0.5}).trials["confirmed"].any()
    (plan,) = plans_of(study(**keys, operations={"adherence": {"b": 0.8}}, analysis={"margin": 1}))
    truth = LargeTrial(plan, plan.analyses[False])
    assert truth.effects == pytest.approx([4])
    assert truth.effect_in(truth.null_for("any").population, 1) == pytest.approx(-1)


def test_dropout_on_the_unseen_outcome_biases_the_estimate_as_truncation_does():
    """False alarm: 1 in 10,000, and far less for the coverage."""
    results = run(
        population=population(0, 0),
        patients=200,
        replicates=40,
        rule=False,
        operations={"dropout": {"b": "outcome < 0"}},
    )
    kept = stats.halfnorm()
    assert (results.trials["effect_true"] == 0).all()
    assert_mean(results.trials["effect"], kept.mean(), sd=np.sqrt(1 / 100 + kept.var() / 50))
    assert results.summary["effect_coverage"].item() < 0.2
    assert any("the outcome itself" in note for note in results.notes)


def test_the_dropout_model_has_only_the_visible_covariates():
    dropout = "0.1 * frail + 0.1 * (x > 0) + 0.1 * (outcome > 0)"
    (plan,) = plans_of(study(population=population(0, 0), operations={"dropout": dropout}))
    assert (plan.dropout_model.covariates, plan.dropout_model.unseen) == (("x",), ("frail", "outcome"))


def test_a_replay_may_lose_patients_by_their_outcome_but_not_change_their_arm():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(200), "arm": ["a", "b"] * 100, "y": rng.normal(size=200)})
    table = {"kind": "table", "data": data, "arm": "arm", "outcome": "y", "covariates": ["x"], "folds": 2}
    assert run(population=table, operations={"dropout": "outcome < 0"}).events["outcome"].min() >= 0
    with pytest.raises(InputError, match="adherence has no place in a replay"):
        study(population=table, operations={"adherence": 0.9})


@pytest.mark.parametrize(
    ("adherence", "cause"), [(80, "from 0 to 1"), ("x", "from 0 to 1"), ({"z": 1}, "no arm")]
)
def test_an_impossible_adherence_is_refused(adherence, cause):
    with pytest.raises(InputError, match=f"operations.adherence: .*{cause}"):
        study(population=population(0, 1), operations={"adherence": adherence})
