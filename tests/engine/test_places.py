"""Scarce places against queueing theory, and the costs of starting a trial and its sites."""

import numpy as np
import pytest
from monte_carlo import assert_sample_mean
from scipy import optimize, stats
from small_studies import at_site, run, study, times

import simtrial
from simtrial.testing import audit


class OneInThree(simtrial.Policy):
    def decide(self, x, evidence):
        return simtrial.Decision(1 / 3)


SELECTIVE = OneInThree(estimator="linear")


def test_with_a_waiting_list_each_place_is_used_on_the_day_that_it_is_earned():
    results = run(patients=12, operations=at_site(opens=5, arrivals=20, places=0.5))
    assert times(results.events, "randomized").to_numpy() == pytest.approx(5 + 2 * np.arange(1, 13))
    assert list(times(results.events, "randomized").index) == list(range(12))


def test_unused_places_are_kept():
    """Patient n starts at the later of their arrival and the n-th place."""
    events = run(patients=200, operations=at_site(arrivals=1, places=1)).events
    arrived = times(events, "arrived").to_numpy()[:200]
    assert times(events, "randomized").to_numpy() == pytest.approx(np.maximum(arrived, np.arange(1, 201)))


def test_places_in_stock_for_patients_who_will_not_wait_are_a_d_m_1_queue():
    """Places queue for patients, so each is used after 1 / (λ(1 − σ)). False alarm: 1 in 10,000."""
    takers = 6 / 3
    sigma = optimize.brentq(lambda s: s - np.exp(-takers * (1 - s)), 0, 0.99)
    operations = at_site(arrivals=6, places=1, patience=0)
    trials = run(SELECTIVE, patients=15, replicates=150, rule=False, operations=operations).trials
    assert_sample_mean(trials["enrollment_days"] - 15, 1 / (takers * (1 - sigma)), detects=0.3)


def test_selection_costs_no_time_where_places_set_the_pace_and_triples_it_where_arrivals_do():
    """False alarm: 2 in 10,000."""
    policies = {"all": {"kind": "everyone", "estimator": "linear"}, "selective": SELECTIVE}
    keys = {"policies": policies, "patients": 30, "rule": False}
    scarce = run(**keys, replicates=3, operations=at_site(arrivals=5, places=0.1)).trials
    assert scarce["enrollment_days"].to_numpy() == pytest.approx(300)
    assert (scarce.query("policy == 'selective'")["screened"] > 45).all()
    ample = run(**keys, operations=at_site(arrivals=5, places=1000)).trials.set_index("policy")
    for name, rate in (("all", 5), ("selective", 5 / 3)):
        low, high = stats.gamma(30, scale=1 / rate).interval(1 - 1e-4)
        assert low < ample.loc[name, "enrollment_days"] < high


@pytest.mark.parametrize(
    "operations",
    [
        {"consent": 0.5},
        {"eligibility": "x1 > 0"},
        {"consent": 0.5, "randomization_delay": 0.01},
    ],
)
def test_a_place_that_is_not_used_goes_to_the_next_patient(operations):
    site = at_site(arrivals=5, places=0.1, screening_time=0.01)
    results = run(patients=20, operations=site | operations)
    assert np.floor(times(results.events, "randomized").to_numpy()).tolist() == list(range(10, 201, 10))
    assert not audit(results)


def test_a_pause_loses_no_place():
    policy = {"kind": "interval", "estimator": "linear", "run_in": 20}
    pause = {"pending": "pause", "update_every": 2, "outcome_delay": 1}
    operations = pause | at_site(arrivals=10, places=0.25, screeners=1, screening_time=0.1)
    assert run(policy, patients=20, operations=operations).trials["enrollment_days"][0] == pytest.approx(80.1)


def test_only_sites_that_open_in_time_are_paid_for_and_a_confirmatory_trial_pays_again():
    sites = [{"count": 3}, {"opens": 2}, {"opens": 5000}]
    keys = {"operations": {"sites": sites}, "costs": {"fixed": 1000, "site_start": 10}, "checkpoints": [1]}
    results = run(**keys, confirmatory={"patients": 40})
    assert results.trials.loc[0, ["cost", "confirmatory_cost", "total_cost"]].tolist() == [1040, 1040, 2080]
    assert results.curves["cost"].tolist() == [1030, 1040]


@pytest.mark.parametrize(("max_cost", "day", "cost"), [(170, 40, 160), (190, 45, 190), (130, 10, 130)])
def test_the_budget_ends_enrollment_before_a_site_that_it_cannot_pay_for(max_cost, day, cost):
    operations = {"sites": [{"arrivals": 0.1}, {"arrivals": 0.1, "opens": 40}], "max_cost": max_cost}
    costs = {"fixed": 100, "site_start": 20, "site_month": 30.4375}
    trial = run(operations=operations, costs=costs).trials.iloc[0]
    assert trial["stop_reason"] == "max_cost"
    assert trial[["enrollment_days", "cost"]].tolist() == pytest.approx([day, cost])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"operations": at_site(places=0)}, "places: the site would never"),
        (
            {"operations": at_site(count=5) | {"max_cost": 140}, "costs": {"fixed": 100, "site_start": 10}},
            "max_cost: would not pay for one patient, at 150",
        ),
    ],
)
def test_a_trial_that_could_not_start_is_refused(keys, cause):
    with pytest.raises(simtrial.InputError, match=cause):
        study(**keys)


@pytest.mark.parametrize(
    ("table", "key", "figure", "fault"),
    [
        ("site", "places", 0.49, "place-not-earned"),
        ("costs", "fixed", 101, "unpaid"),
        ("costs", "site_start", 9, "overpaid"),
        ("costs", "site_month", 0, "overpaid"),
    ],
)
def test_the_audit_holds_the_places_and_the_bill_against_the_log(table, key, figure, fault):
    costs = {"fixed": 100, "site_start": 10, "site_month": 5}
    results = run(SELECTIVE, patients=10, costs=costs, operations=at_site(count=2, arrivals=9, places=0.5))
    assert not audit(results)
    stated = results.manifest["variants"][0]["study"]
    (stated["costs"] if table == "costs" else stated["operations"]["sites"][0])[key] = figure
    assert [each.name for each in audit(results)] == [fault]
