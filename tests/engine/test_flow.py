"""Ties, closing, stopping and late outcomes: where trial simulators go wrong."""

import numpy as np
import pytest
from monte_carlo import assert_mean
from pandas.testing import assert_frame_equal
from small_studies import EVERYONE, INTERVAL, at_site, of_kind, run, times

from simtrial import Decision, Policy
from simtrial.engine.sites import OpenSite

ENDINGS = ["excluded", "outcome", "dropped_out"]
# A crowd arrives at once, so that fixed screening times make events tie.
CROWD = [{"from": 0, "rate": 1e5}, {"from": 0.002, "rate": 0}]


class Nobody(Policy):
    def decide(self, x, evidence):
        return Decision(0.0)


def assert_one_ending_each(log):
    endings = log[log["event"].isin(ENDINGS)]["patient"]
    assert sorted(endings) == sorted(of_kind(log, "arrived")["patient"])


def test_nobody_ever_arrives():
    results = run(operations=at_site(arrivals=0))
    assert results.trials[["arrived", "days", "stop_reason"]].to_numpy().tolist() == [[0, 0, "exhausted"]]
    assert results.events["event"].tolist() == ["enrollment_closed"]


def test_arrivals_start_late_and_then_cease():
    results = run(operations=at_site(arrivals=[{"from": 30, "rate": 1}, {"from": 50, "rate": 0}]))
    assert times(results.events, "arrived").between(30, 50).all()
    assert (results.trials["stop_reason"][0], results.trials["enrollment_days"][0]) == ("exhausted", 50)
    assert results.trials["enrolled"][0] == results.trials["arrived"][0] > 0


def test_a_site_that_opens_as_the_rate_changes_has_the_new_rate():
    periods = [{"from": 0, "rate": 1000}, {"from": "1 month", "rate": 0}]
    assert run(operations=at_site(opens="1 month", arrivals=periods)).trials["arrived"][0] == 0


def test_one_place_left_for_several_screenings_that_end_together(monkeypatch):
    # Poisson arrivals never tie between sites, so three are put at each on day 0.
    monkeypatch.setattr(OpenSite, "arrival_days", lambda site: iter([0.0] * 3))
    results = run(patients=6, operations=at_site(count=5, screeners=1, screening_time=1))
    assert times(results.events, "randomized").tolist() == [1, 1, 1, 1, 1, 2]
    assert results.trials["closed_out"][0] == 9
    assert_one_ending_each(results.events)


@pytest.mark.parametrize(("screening_time", "delay", "lag"), [(0, 0, 0), (0.1, 0.3, 2), (1, 1, 0)])
def test_an_outcome_comes_before_a_screening_at_the_same_instant(screening_time, delay, lag):
    site = at_site(arrivals=CROWD, screeners=1, screening_time=screening_time)
    log = run(INTERVAL | {"run_in": 99}, operations=site | {"outcome_delay": delay}).events
    assert of_kind(log, "screened")["outcomes_known"].tolist() == [max(n - lag, 0) for n in range(60)]


def test_closing_gives_everyone_one_ending_and_completes_follow_up():
    site = at_site(arrivals=3, screeners=1, screening_time=1, patience=500)
    operations = site | {"max_duration": 20, "randomization_delay": 2, "outcome_delay": 30, "dropout": 0.5}
    results = run(operations=operations)
    log, trial = results.events, results.trials.iloc[0]
    assert_one_ending_each(log)
    assert (trial["stop_reason"], trial["enrollment_days"]) == ("max_duration", 20)
    assert (of_kind(log, "excluded")["time"] == 20).all()
    assert trial["days"] == log["time"].max() == pytest.approx(times(log, "randomized").max() + 30)
    assert trial["enrolled"] == trial["observed"] + trial["dropped_out"] > trial["observed"]
    assert np.allclose((times(log, "randomized") - times(log, "screened")).dropna(), 2)


def test_patients_leave_the_queue_when_their_patience_ends():
    log = run(operations=at_site(arrivals=2, screeners=1, screening_time=1, patience="3 days")).events
    left = times(log[log["reason"] == "left_queue"], "excluded")
    assert len(left) > 10
    assert np.allclose(left - times(log, "arrived")[left.index], 3)
    assert (times(log, "screening_started") - times(log, "arrived")).max() <= 3


def test_a_policy_that_takes_nobody_ends_at_max_screened():
    """The chance of a false alarm is at most 4 in 10,000."""
    results = run(Nobody(), patients=10, replicates=2, checkpoints=[5])
    assert results.trials["screened"].tolist() == [500, 500]
    assert results.summary["stopped_short"][0] == 1
    assert results.trials["stop_reason"].tolist() == ["max_screened"] * 2
    assert any("max_screened" in note for note in results.notes)
    # With nothing learned all get the control. Its loss, max(1 − x1 − x2, 0), has the mean 25/24 and the
    # mean square 79/48, and is averaged over 10,000 test patients.
    for regret in results.curves["regret"]:
        assert_mean(regret, 25 / 24, sd=np.sqrt((79 / 48 - (25 / 24) ** 2) / 10_000))


def test_enrollment_closes_when_the_policy_has_nobody_left():
    trial = run(Nobody(), operations={"max_turned_away": 25, "eligibility": "x1 > 0"}).trials.iloc[0]
    assert (trial["stop_reason"], trial["turned_away"]) == ("policy", 25)


def test_cost_adds_screenings_patients_by_arm_and_site_months():
    sites = [{"name": "early"}, {"name": "late", "opens": 20}, {"name": "never", "opens": 9999}]
    costs = {"screening": 7, "patient": {"control": 100, "treated": 300}, "site_month": 1000}
    trial = run(INTERVAL, costs=costs, operations={"sites": sites, "outcome_delay": 5}).trials.iloc[0]
    site_months = (2 * trial["enrollment_days"] - 20) / 30.4375
    assert trial["cost"] == pytest.approx(7 * trial["screened"] + 30 * 100 + 30 * 300 + 1000 * site_months)


def test_a_budget_buys_what_it_can_and_no_more():
    trial = run(costs={"screening": 400, "patient": 12000}, operations={"max_cost": 124_000}).trials.iloc[0]
    assert (trial["stop_reason"], trial["enrolled"], trial["cost"]) == ("max_cost", 10, 124_000)


def test_idle_sites_use_up_a_budget():
    operations = at_site(count=2, arrivals=[{"from": "9 years", "rate": 1}]) | {"max_cost": 6000}
    trial = run(costs={"site_month": 1000}, operations=operations).trials.iloc[0]
    assert trial["enrollment_days"] == pytest.approx(3 * 30.4375)
    assert trial["cost"] <= 6000


def test_the_model_is_updated_in_groups():
    log = run(INTERVAL, operations={"update_every": 10, "outcome_delay": 5}).events
    assert of_kind(log, "model_updated")["outcomes_known"].tolist() == [10, 20, 30, 40, 50, 60]
    assert (of_kind(log, "screened")["outcomes_known"] % 10 == 0).all()


def test_the_model_is_updated_on_the_calendar():
    log = run(INTERVAL, operations={"update_every": "2 weeks", "outcome_delay": 5}).events
    assert (of_kind(log, "model_updated")["time"] % 14 == 0).all()
    screened, arrived = of_kind(log, "screened"), times(log, "outcome").to_numpy()
    assert (
        screened["outcomes_known"] == np.searchsorted(arrived, screened["time"] // 14 * 14, "right")
    ).all()


def test_a_pause_waits_for_each_group_but_spares_a_conventional_trial():
    operations = {"pending": "pause", "update_every": 10, "outcome_delay": 40, "dropout": 0.2}
    results = run(policies={"all": EVERYONE, "active": INTERVAL}, operations=operations)
    log = results.log("active")
    ends = np.sort(log[log["event"].isin(ENDINGS[1:])]["time"])
    assert (times(log, "randomized").to_numpy()[10::10] > ends[9:-1:10]).all()
    screened = of_kind(log, "screened")
    complete = np.append(0, ends[9::10])[np.searchsorted(ends[9::10], screened["time"])]
    assert (screened["outcomes_known"] == np.searchsorted(times(log, "outcome"), complete, "right")).all()
    assert_one_ending_each(log)
    assert results.trials["max_pending"][1] == 10 < results.trials["max_pending"][0]


def test_imputing_narrows_intervals_and_leaves_the_final_rule_alone():
    policy = {"kind": "priority", "outside": 1, "estimator": "linear", "run_in": 20}
    results = run(
        policy,
        patients=150,
        operations={"outcome_delay": 40},
        grid={"operations.pending": ["ignore", "impute"]},
    )
    ignored, imputed = (
        of_kind(results.log("p", variant=name), "screened").dropna(subset="estimate")
        for name in results.trials["variant"]
    )
    assert (imputed["upper"] - imputed["lower"] < ignored["upper"] - ignored["lower"]).all()
    assert np.allclose(imputed["estimate"], ignored["estimate"])
    assert results.trials["regret"].nunique() == 1


def test_those_on_a_worse_arm_are_counted():
    results = run(patients=200)
    arrived = of_kind(results.events, "arrived").set_index("patient")
    treated = of_kind(results.events, "randomized").set_index("patient")["arm"] == "treated"
    benefits = arrived["x_x1"] + arrived["x_x2"] < 1
    assert results.trials["randomized_to_worse"][0] == (treated != benefits).sum()


def test_a_checkpoint_is_a_trial_planned_to_end_there():
    keys = {"costs": {"screening": 1, "patient": 9, "site_month": 50}, "replicates": 3}
    keys["operations"] = {"outcome_delay": {"kind": "exponential", "mean": 9}, "dropout": 0.1}
    longer = run(INTERVAL, patients=120, checkpoints=[70], **keys).curves
    shorter = run(INTERVAL, patients=70, **keys).curves
    assert_frame_equal(longer[longer["patients"] == 70].reset_index(drop=True), shorter)


def test_policies_and_variants_meet_the_same_patients():
    grid = {"operations.outcome_delay": [0, "4 weeks"]}
    events = run(policies={"all": EVERYONE, "active": INTERVAL}, grid=grid).events
    arrivals = of_kind(events, "arrived").query("patient < 60").groupby("patient")
    assert (arrivals.size() == 4).all()
    assert (arrivals[["time", "x_x1", "x_x2"]].nunique() == 1).all(axis=None)
    assert (of_kind(events, "outcome").groupby(["patient", "arm"])["outcome"].nunique() == 1).all()


def test_more_policies_or_replicates_change_no_trial():
    few = run(policies={"active": INTERVAL}, replicates=2)
    more = run(
        policies={"other": {"kind": "priority", "estimator": "linear"}, "active": INTERVAL}, replicates=4
    )
    for name in ("curves", "events"):
        kept = getattr(more, name).query("policy == 'active' and replicate < 2").reset_index(drop=True)
        assert_frame_equal(kept, getattr(few, name), check_exact=True)
