"""When the engine wakes a monitor, and what it does with the ruling."""

import numpy as np
import pytest
from monitored import EVERYONE, SURVIVAL, Scripted, one_trial, patients_in, population, sequential
from monte_carlo import assert_mean, assert_share, standard_error
from small_studies import of_kind, run

import simtrial
from simtrial.contracts.validation import InvalidAnswer
from simtrial.testing import audit

NEVER = [99, 99]


def scripted(**first):
    return Scripted(looks={"outcomes": [40, 120]}, first=first)


def after_first(looks, log):
    patients = patients_in(log)
    return patients[patients["time"] > looks["days"][0]]


def test_a_stopped_trial_follows_and_pays_for_those_already_randomized():
    operations = {"outcome_delay": 30}
    row, looks, log = one_trial(
        patients=120, monitor=scripted(conclusion="futility"), operations=operations, costs={"patient": 10}
    )
    (look,) = looks.itertuples()
    assert look.outcomes == 40 == patients_in(log, look.days)["outcome"].count()
    assert look.enrolled == row["enrolled"] == row["observed"] > 50
    assert (row["stop_reason"], row["conclusion"], row["cost"]) == ("monitor", "futility", 10 * look.enrolled)
    assert row["enrollment_days"] == look.days < row["days"] == log["time"].max()


def test_survival_is_followed_past_the_horizon_and_censored_at_the_last_look():
    row, looks, log = one_trial(
        population=population(0.02, 0.02, outcome=SURVIVAL), monitor=sequential(NEVER, events=[15, 30])
    )
    assert list(looks["days"]) == list(of_kind(log, "outcome")["time"].iloc[[14, 29]])
    censored = patients_in(log).query("ending == 'censored'")
    assert (row["events"], len(censored), row["days"]) == (30, 30, looks["days"].iloc[-1])
    assert np.allclose(censored["time"] + censored["outcome"] * 30.4375, row["days"])
    assert censored["outcome"].min() > 12


def test_looks_by_date_by_share_and_by_binary_events():
    _, looks, _ = one_trial(monitor=sequential(NEVER, days=["3 weeks", 40]))
    assert list(looks["days"]) == [21, 40]
    row, looks, _ = one_trial(monitor=sequential(NEVER, shares=[0.5, 1]), operations={"dropout": 0.3})
    assert list(looks["enrolled"]) == [30, 60]
    assert not row["missed_look"]
    harm = population(0.5, 0.5, outcome="binary", better="lower")
    _, looks, log = one_trial(population=harm, monitor=sequential(NEVER, events=[5, 10]))
    assert [patients_in(log, day)["outcome"].sum() for day in looks["days"]] == [5, 10]


def test_a_look_out_of_reach_becomes_the_final_analysis_with_all_the_alpha():
    row, looks, _ = one_trial(monitor=sequential(outcomes=[50, 55, 60]), operations={"dropout": 0.5})
    assert (row["missed_look"], row["looks"], row["stop_reason"]) == (True, 1, "patients")
    assert looks["bound"].item() == pytest.approx(1.959964)


@pytest.mark.parametrize("events", [[50], [1, 50]])
def test_when_the_events_cannot_come_the_last_patient_is_followed_to_the_horizon(events):
    row, _, log = one_trial(
        population=population(0.02, 0.02, outcome=SURVIVAL),
        monitor=sequential(events=events),
        operations={"max_duration": 20},
    )
    assert row["missed_look"]
    assert row["days"] == pytest.approx(patients_in(log)["time"].max() + 365.25)


@pytest.mark.parametrize("randomization", ["simple", "blocks", "minimization"])
def test_a_dropped_arm_gets_nobody_more_and_keeps_its_estimate(randomization):
    """The chance of a false alarm is about 3 in 10,000."""
    row, looks, log = one_trial(
        patients=600,
        population=population(0, 1, 2, outcome={"kind": "normal", "sd": 0.1}),
        monitor=Scripted(looks={"outcomes": [200, 600]}, first={"drop": [1]}),
        operations={"randomization": {"kind": randomization, "ratio": [1, 1, 2]}, "randomization_delay": 5},
    )
    later = after_first(looks, log)
    assert set(later["arm"]) == {"a", "c"}
    if randomization == "simple":
        assert np.allclose(later["arm_probability"], later["arm"].map({"a": 1 / 3, "c": 2 / 3}))
    # The first 20 patients have no working model, and their scores have variances of 5.5 and 3.4. The rest
    # add only noise. Counting the 400 later patients for the dropped arm would dilute its effect to a third.
    assert_mean(row["effect"], 1, sd=np.sqrt(20 * 5.5 + 180 * 0.08) / 200, alpha=2e-5)
    assert_mean(row["effect:c"], 2, sd=np.sqrt(20 * 3.4 + 580 * 0.06) / 600, alpha=2e-5)
    assert row["effect_lower"] < row["effect"] < row["effect_upper"]


def test_a_new_allocation_is_logged_and_weighted_for():
    """The chance of a false alarm is about 2 in 10,000."""
    row, looks, log = one_trial(
        patients=600,
        population=population(0, 0, drift="0.02 * day"),
        monitor=Scripted(looks={"shares": [0.5, 1]}, first={"allocation": [0.2, 0.8]}),
    )
    later = after_first(looks, log)
    assert np.allclose(later["arm_probability"], later["arm"].map({"a": 0.2, "b": 0.8}))
    assert_share(later["arm"] == "b", 0.8)
    assert_mean(row["effect"], 0, sd=standard_error(row, "effect"))
    # Arm b's patients come later, and the drift biases a plain comparison by about 2.
    assert row["effect_unweighted"] > row["effect"] + 1


def test_after_eligibility_narrows_the_effect_is_still_the_whole_populations():
    """The chance of a false alarm is about 2 in 10,000."""
    row, looks, log = one_trial(
        patients=120, population=population(0, "3 * x"), monitor=scripted(eligibility="x > 0")
    )
    assert after_first(looks, log)["x"].min() > 0
    assert_mean(row["effect"], 0, sd=standard_error(row, "effect"))
    assert_mean(row["effect_true"], 0, sd=3 / np.sqrt(10_000))


def test_a_monitor_sees_outcomes_that_the_policy_has_yet_to_be_told():
    keys = {"monitor": sequential(NEVER, outcomes=[25, 60])}
    assert one_trial(**keys, operations={"update_every": 50})[1].equals(one_trial(**keys)[1])


@pytest.mark.parametrize(
    ("first", "complaint"),
    [
        ({"conclusion": "win"}, "concluded 'win'"),
        ({"conclusion": "efficacy"}, "rejected nothing"),
        ({"drop": [2]}, "dropped"),
        ({"drop": [1]}, "fewer than two arms"),
        ({"allocation": [0, 1]}, "gave the allocation"),
        ({"eligibility": True}, "gave the eligibility"),
    ],
)
def test_a_bad_ruling_is_the_monitors_fault(first, complaint):
    with pytest.raises(InvalidAnswer, match=f"monitored.py, line .*Scripted.*`review` .*{complaint}"):
        one_trial(patients=120, monitor=scripted(**first))


def test_a_policys_own_monitor_and_a_grid_reach_the_stored_looks():
    results = run(
        policies={"shared": EVERYONE, "own": EVERYONE | {"monitor": sequential([99], shares=[1])}},
        monitor=sequential(NEVER, outcomes=[20, 60]),
        grid={"monitor.looks.outcomes": [[20, 60], [30, 60]]},
    )
    looks = simtrial.load(results.folder).looks
    assert list(looks["outcomes"]) == [20, 60, 60, 30, 60, 60]
    assert list(looks["decision"]) == ["continue", "none", "none"] * 2
    assert list(of_kind(results.events, "look")["time"]) == list(looks["days"])
    assert audit(results) == []


def test_when_only_the_cured_are_left_the_trial_ends():
    cured_after_two_years = population([0.03, 0], [0.03, 0], outcome=SURVIVAL | {"changes": [24]})
    row, _, log = one_trial(population=cured_after_two_years, monitor=sequential(events=[55]))
    last_event, last_entry = of_kind(log, "outcome")["time"].max(), patients_in(log)["time"].max()
    assert row["missed_look"]
    assert last_entry + 365.25 < row["days"] == last_event < last_entry + 2 * 365.25


def test_a_dropped_arms_places_count_as_used():
    monitor = sequential(NEVER, outcomes=[30, 90]) | {"futility": [-3]}
    row, _, _ = one_trial(patients=500, population=population(0, 0, -9), monitor=monitor)
    assert row["enrolled"] == pytest.approx(30 + 30 + 10, abs=5)
    assert row["places_used"] == 90
