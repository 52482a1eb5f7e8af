"""The engine against queueing theory. Each limit is about four standard errors wide."""

import math

import numpy as np
import pytest
from scipy import stats
from small_studies import at_site, of_kind, run, times


def assert_mean(figures, expected):
    error = stats.sem(figures)
    assert error < 0.06 * abs(expected), "too noisy to show anything"
    assert np.mean(figures) == pytest.approx(expected, abs=4 * error)


def test_waits_follow_erlang_c():
    rate, service, screeners = 1.0, 2.0, 3
    load = rate * service
    all_busy = load**screeners / math.factorial(screeners) / (1 - load / screeners)
    waits = all_busy / (sum(load**k / math.factorial(k) for k in range(screeners)) + all_busy)
    site = at_site(
        arrivals=rate, screeners=screeners, screening_time={"kind": "exponential", "mean": service}
    )
    results = run(patients=3000, replicates=16, operations=site)
    assert_mean(results.trials["mean_wait"], waits * service / (screeners - load))
    assert_mean(results.trials["utilization"], load / screeners)
    logs = (results.log("p", replicate=n) for n in range(16))
    assert_mean([(times(log, "screening_started") - times(log, "arrived") > 0).mean() for log in logs], waits)


def test_with_no_patience_losses_follow_erlang_b():
    site = at_site(arrivals=1, screeners=2, screening_time="2 days", patience=0)
    trials = run(patients=600, replicates=10, operations=site).trials
    assert_mean(trials["left_queue"] / trials["arrived"], 2 / (1 + 2 + 2))


def test_time_to_the_last_enrollment_follows_its_gamma_law():
    operations = at_site(count=3, arrivals="7 / week") | {"consent": 0.5, "eligibility": "x1 > 0"}
    days = run(patients=12, replicates=150, operations=operations).trials["enrollment_days"]
    assert stats.kstest(days, stats.gamma(12, scale=1 / (3 * 0.5 * 0.5)).cdf).pvalue > 0.001


@pytest.mark.parametrize(("clock", "expected"), [("trial", [20, 0, 60]), ("site", [20, 20, 30])])
def test_counts_match_the_integral_of_a_piecewise_rate(clock, expected):
    periods = [
        {"from": 0, "rate": 2},
        {"from": 20, "rate": 0},
        {"from": 30, "rate": 3},
        {"from": 50, "rate": 0},
    ]
    site = at_site(opens=10, arrivals=periods, clock=clock)
    arrivals = of_kind(run(patients=1000, replicates=40, operations=site).events, "arrived")["time"]
    assert arrivals.min() >= 10
    assert arrivals.max() < (50 if clock == "trial" else 60)
    counts, means = np.histogram(arrivals, [10, 20, 30, 50])[0], 40 * np.array(expected)
    assert (np.abs(counts - means) <= 4 * np.sqrt(means)).all()


def test_gamma_rates_make_counts_negative_binomial():
    operations = at_site(count=1500, arrivals=1, rate_cv=0.5) | {"max_duration": 8}
    counts = of_kind(run(patients=50_000, operations=operations).events, "arrived")["site"].value_counts()
    counts = np.pad(counts.to_numpy(), (0, 1500 - len(counts)))
    assert_mean(counts, 8)
    assert_mean((counts - 8.0) ** 2, 8 + (0.5 * 8) ** 2)


def test_drawn_openings_delay_arrivals():
    site = at_site(count=1000, arrivals=0.5, opens={"kind": "uniform", "low": 0, "high": 20})
    arrived = run(patients=50_000, operations=site | {"max_duration": 10}).trials["arrived"][0]
    # Half the sites open in time, and are open for 5 days on average.
    assert arrived == pytest.approx(1000 * 0.5 * 5 * 0.5, abs=4 * math.sqrt(1250 + 1000 * 0.25 * 10.4))


def test_pending_outcomes_follow_littles_law():
    operations = at_site(arrivals=2) | {"outcome_delay": {"kind": "gamma", "mean": 15, "sd": 10}}
    results = run(patients=1000, replicates=8, operations=operations)
    averages = []
    for replicate in range(8):
        log = results.log("p", replicate=replicate)
        pending = log["event"].map({"randomized": 1, "outcome": -1}).fillna(0).cumsum().to_numpy()
        assert pending.max() == results.trials["max_pending"][replicate]
        averages.append(pending[np.searchsorted(log["time"], np.arange(100, 400)) - 1].mean())
    assert_mean(averages, 2 * 15)


@pytest.mark.parametrize(
    ("delay", "mean", "sd"),
    [
        ({"kind": "exponential", "mean": "1 week"}, 7, 7),
        ({"kind": "gamma", "mean": 10, "sd": 4}, 10, 4),
        ({"kind": "lognormal", "mean": 10, "sd": 4}, 10, 4),
        ({"kind": "uniform", "low": 2, "high": 8}, 5, math.sqrt(3)),
    ],
)
def test_drawn_delays_have_their_moments(delay, mean, sd):
    log = run(patients=4000, operations={"outcome_delay": delay}).events
    delays = times(log, "outcome") - times(log, "randomized")
    assert_mean(delays, mean)
    assert_mean((delays - mean) ** 2, sd**2)


def test_dropout_follows_arm_and_covariates():
    dropout = {"control": 0.1, "treated": "where(x1 > 0, 0.6, 0)"}
    log = run(patients=8000, operations={"dropout": dropout}).events
    arm = of_kind(log, "randomized").set_index("patient")["arm"]
    positive = of_kind(log, "arrived").set_index("patient")["x_x1"] > 0
    lost = arm.index.isin(of_kind(log, "dropped_out")["patient"])
    assert_mean(lost[arm == "control"], 0.1)
    assert_mean(lost[(arm == "treated") & positive], 0.6)
    assert not lost[(arm == "treated") & ~positive].any()


def test_case_mix_shapes_a_site_and_the_pooled_truth():
    sites = [{"name": "a", "arrivals": 3, "case_mix": "x1 > 0"}, {"name": "b", "arrivals": 1}]
    results = run(patients=200, replicates=6, operations={"sites": sites})
    arrived = of_kind(results.events, "arrived")
    assert (arrived[arrived["site"] == "a"]["x_x1"] > 0).all()
    assert_mean(arrived["site"] == "a", 0.75)
    # The contrast is 1 − x1 − x2, and x1 averages 1/2 in three quarters of the arrivals.
    assert_mean(results.trials["effect_true"], 1 - 0.75 * 0.5)


def test_the_truth_refers_to_eligible_patients():
    trials = run(replicates=6, patients=300, operations={"eligibility": "x1 > 0.5"}).trials
    assert_mean(trials["effect_true"], 0.25)
    assert_mean(trials["ineligible"] / trials["screened"], 0.75)


def test_a_site_that_opens_long_after_the_trial_is_no_part_of_the_truth():
    sites = [{"name": "a", "case_mix": "x1 < 0"}, {"name": "b", "opens": "2 years", "case_mix": "x1 > 0"}]
    assert_mean(run(replicates=4, operations={"sites": sites}).trials["effect_true"], 1.5)
