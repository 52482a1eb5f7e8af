"""A second randomization: its place in the log, the rule of two parts, and that rule's regret."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share
from scipy import integrate, stats
from scipy.special import expit
from small_studies import of_kind, run, study

import simtrial
import simtrial.testing
from simtrial import InputError

DELAY = {"outcome_delay": "12 weeks"}
SECOND = {
    "after": "week4",
    "who": "week4 < 0.5",
    "arms": {"switch": "0.4 * (first == 'drug')", "add": "week4"},
}


def population(second=None, **keys):
    return {
        "kind": "formula",
        "covariates": {"x": "normal"},
        "visits": {"week4": {"at": "4 weeks", "arms": {"control": "0", "drug": "x"}}},
        "arms": {"control": "week4", "drug": "week4 - 0.1"},
        "second": SECOND | (second or {}),
    } | keys


def staged(*policy, **keys):
    return run(*policy, **{"population": population(), "operations": DELAY} | keys)


def with_later_visit(**second):
    keys = population(second)
    return keys | {"visits": keys["visits"] | {"week8": {"at": "8 weeks", "arms": "week4"}}}


@pytest.fixture(scope="module")
def results():
    keys = {"population": with_later_visit(), "operations": DELAY | {"dropout": "50% / year"}}
    return staged(patients=600, costs={"patient": 10}, **keys)


def test_those_whom_the_test_selects_are_randomized_again_at_that_visit(results):
    """False alarm: 1 in 10,000."""
    log = results.events
    read = of_kind(log, "measured").query("visit == 'week4'").set_index("patient")
    again = of_kind(log, "randomized").query("stage == 2").set_index("patient")
    assert again["time"].to_dict() == read["time"][read["outcome"] < 0.5].to_dict()
    assert_share(again["arm"] == "add", 0.5)
    assert results.trials[["enrolled", "cost"]].iloc[0].tolist() == [600, 6000]
    assert not simtrial.testing.audit(results)
    assert not simtrial.testing.audit(log, patients=600)


def test_outcomes_follow_the_arms_given(results):
    """False alarm: 3 in 10,000."""
    log = results.events
    ended = of_kind(log, "outcome").set_index("patient")
    week4 = of_kind(log, "measured").query("visit == 'week4'").set_index("patient")["outcome"][ended.index]
    second = of_kind(log, "randomized").query("stage == 2").set_index("patient")["arm"].reindex(ended.index)
    is_drug, outcome = ended["arm"] == "drug", ended["outcome"]
    assert_mean((outcome - 0.4 * is_drug)[second == "switch"], 0, sd=1)
    assert_mean((outcome - week4)[second == "add"], 0, sd=1)
    assert_mean((outcome - week4 + 0.1 * is_drug)[second.isna()], 0, sd=1)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"who": "week4 < 0"}, "second-not-due"),
        ({"who": "week4 < 1"}, "second-missed"),
        ({"after": "week8"}, "second-not-due"),
        ({"arms": ["switch", "stop"]}, "wrong-second-arm"),
    ],
)
def test_the_audit_finds_a_second_randomization_that_departs_from_the_study(
    results, monkeypatch, changes, fault
):
    variant = results.manifest["variants"][0]
    monkeypatch.setitem(variant, "second", variant["second"] | changes)
    assert fault in {finding.name for finding in simtrial.testing.audit(results)}


def chakraborty(mean="- 0.5 * a1 + 0.5 * {a2} + 0.5 * a1 * {a2}", **keys):
    """Example 3 of Chakraborty, Murphy and Strecher. What they code as ±1 is here 1 or 0."""
    chances = {
        arm: f"1 / (1 + exp(-0.5 * (2 * o1 - 1) - 0.5 * {a1}))" for arm, a1 in (("minus", -1), ("plus", 1))
    }
    mean = mean.replace("a1", "(2 * (first == 'plus') - 1)")
    return {
        "kind": "formula",
        "covariates": {"o1": {"kind": "bernoulli", "p": 0.5}},
        "visits": {"o2": {"at": 28, "arms": chances, "outcome": "binary"}},
        "arms": {"minus": "0", "plus": "0"},
        "second": {"after": "o2", "arms": {"minus": mean.format(a2=-1), "plus": mean.format(a2=1)}},
    } | keys


def test_the_best_value_of_chakrabortys_example_is_a_half_from_either_first_arm():
    trials = staged(population=chakraborty(), patients=30, replicates=6).trials
    assert (trials["value"] + trials["regret"]).to_numpy() == pytest.approx(0.5)
    assert (trials["right_arm"] == 1).all()


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_value_and_regret_match_an_enumeration(better, sign):
    """The test patients' share of o1 has a standard error of 0.005. False alarm: 1 in 10,000 for all."""
    formula = "0.3 * a1 * (o1 - 0.4) + 0.3 * {a2} * (o2 - 0.5 * o1 - 0.3) + 0.1 * a1 * {a2}"
    results = staged(population=chakraborty(formula, better=better), patients=40, replicates=2)
    cells = pd.DataFrame(product((0, 1), ("minus", "plus"), (0, 1)), columns=["o1", "first", "o2"])
    a1 = np.where(cells["first"] == "plus", 1, -1)
    chance = expit((2 * cells["o2"] - 1) * (cells["o1"] - 0.5 + 0.5 * a1))
    main, contrast = 0.3 * a1 * (cells["o1"] - 0.4), 0.3 * (cells["o2"] - 0.5 * cells["o1"] - 0.3) + 0.1 * a1
    best = (
        sign * (chance * (sign * main + contrast.abs())).groupby([cells["o1"], a1]).sum().groupby("o1").max()
    )
    for trial in results.trials.itertuples():
        rule = results.rule("p", replicate=trial.replicate)
        a2 = np.where(rule.predict_second(cells)["arm"] == "plus", 1, -1)
        followed = rule.predict(cells)["arm"] == cells["first"]
        value = (followed * chance * (main + a2 * contrast)).groupby(cells["o1"]).sum()
        for figure, by_o1 in ((trial.value, value), (trial.regret, sign * (best - value))):
            assert figure == pytest.approx(by_o1.mean(), abs=4.5 * 0.005 * np.ptp(by_o1) + 1e-12)


def test_the_best_value_matches_an_integral_over_a_continuous_reading():
    """The best mean has a standard deviation under 0.7 between patients. False alarm: 1 in 10,000."""

    def mean(centre, switch, loss):
        def below(reading):
            return max(switch, reading) * stats.norm.pdf(reading, centre)

        above = (centre - loss) * stats.norm.sf(0.5, centre) + stats.norm.pdf(0.5, centre)
        return (
            switch * stats.norm.cdf(switch, centre)
            + integrate.fixed_quad(np.vectorize(below), switch, 0.5)[0]
            + above
        )

    xs = np.linspace(-5, 5, 201)
    best = np.maximum(mean(0, 0, 0), [mean(x, 0.4, 0.1) for x in xs]) @ stats.norm.pdf(xs) * 0.05
    trials = staged(replicates=4).trials
    assert_mean(trials["value"] + trials["regret"], best, sd=0.7 / 100)


@pytest.mark.parametrize("estimator", ["linear", "glm", "gp", "joint-gp", "kernel", "owl"])
def test_the_first_part_looks_ahead_to_the_second(estimator):
    """The drug is worse on average over the second arms, and better with the right one."""
    arms = {"switch": "where(first == 'drug', 1, 0)", "add": "where(first == 'drug', -3, 0)"}
    keys = population({"arms": arms, "who": "week4 < 2"}, outcome={"kind": "normal", "sd": 0.3})
    keys |= {"arms": {"control": "0", "drug": "1"}, "visits": {"week4": {"at": 28, "arms": "0"}}}
    trial = staged({"kind": "everyone", "estimator": estimator}, population=keys, patients=160).trials.iloc[0]
    assert trial["effect"] < 0
    assert trial["value"] > 0.9


def test_a_binary_outcome_is_learned_backwards_too():
    arms = {"switch": "where(first == 'drug', 0.05, 0.4)", "add": "where(first == 'drug', 0.95, 0.4)"}
    keys = population({"arms": arms, "who": "week4 < 3"}, outcome="binary", better="lower")
    keys |= {"arms": {"control": "0.4", "drug": "0.05"}}
    keys |= {"visits": {"week4": {"at": 28, "arms": "0", "outcome": "normal"}}}
    assert (
        staged({"kind": "everyone", "estimator": "glm"}, population=keys, patients=400).trials["value"][0]
        < 0.1
    )


def test_a_rule_advises_only_those_who_would_be_randomized_again(results):
    rule = pickle.loads(pickle.dumps(results.rule("p")))
    patients = pd.DataFrame({"x": 0.0, "first": "control", "week4": [-2, 1, np.nan]}, index=[7, 8, 9])
    advice = rule.predict_second(patients)
    assert advice["arm"].dropna().to_dict() == {7: "switch"}
    assert advice["contrast"].dropna().to_dict() == {7: pytest.approx(-2, abs=1)}
    for unfit, cause in ((patients.drop(columns="week4"), "week4"), (patients.assign(first="dug"), "'drug'")):
        with pytest.raises(InputError, match=cause):
            rule.predict_second(unfit)
    with pytest.raises(InputError, match="one stage"):
        run().rule("p").predict_second(patients)


MONITOR = {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}
REGIMES = ["control/add", "drug/add"]
HIDDEN = {"x": "normal", "z": {"kind": "normal", "hidden": True}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"population": population({"after": "week5"})}, "no visit 'week5'"),
        ({"population": with_later_visit(who="week8 < 0")}, "week8"),
        ({"population": with_later_visit(arms={"a": "week8", "b": "0"})}, "'week8' comes after"),
        ({"population": population({"who": "week4"})}, "not true or false"),
        ({"population": population({"who": "week4 > 99"})}, "nobody"),
        ({"population": population({"who": "first == 'dug'"})}, "dug"),
        ({"population": population({"who": "z > 0"}, covariates=HIDDEN)}, "hidden"),
        ({"population": population(covariates={"x": "normal", "first": "normal"})}, "Rename"),
        ({"population": chakraborty("1", outcome="count")}, "count outcome"),
        ({"population": chakraborty("2", outcome="binary")}, "second arm 'minus'"),
        ({"population": chakraborty(correlation={"o2": {"outcome": 0.5}})}, "correlation"),
        ({"population": population(drift="day / 100")}, "drift"),
        ({"operations": DELAY | {"adherence": {"drug": 0.9}}}, "adherence"),
        ({"confirmatory": {"patients": 100}}, "confirmatory"),
        ({"policies": {"p": {"kind": "everyone", "eligibility": "x > 0"}}}, "eligibility"),
        ({"analysis": {"regimes": REGIMES}, "monitor": MONITOR}, "monitor"),
        ({"analysis": {"regimes": ["control/add", "drug/ad"]}}, "'drug/add'"),
        ({"analysis": {"regimes": ["control/add"]}}, "two or more"),
        ({"analysis": {"regimes": ["drug/add", "drug/switch"], "margin": 0.2}}, "same arm"),
        ({"analysis": {"regimes": REGIMES}, "population": "scenario-1"}, "no second stage"),
    ],
)
def test_what_cannot_work_is_refused_by_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        study(**{"population": population(), "operations": DELAY} | keys)


def test_a_monitor_may_stop_a_trial_whose_patients_still_await_their_second_arm():
    keys = population(arms={"control": "0", "drug": "9"})
    results = staged(population=keys, monitor=MONITOR, patients=300, rule=False)
    assert results.trials["stop_reason"][0] == "monitor"
    assert not simtrial.testing.audit(results)
