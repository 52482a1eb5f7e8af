"""The engine is held to queueing theory and to the distributions that a study names."""

import math

import numpy as np
import pytest
from monte_carlo import assert_drawn_from, assert_mean, assert_sample_mean, assert_share
from scipy import stats
from small_studies import at_site, of_kind, run, times

# A true effect is a mean over at least this many test patients.
TEST_PATIENTS = 10_000


def assert_moments(figures, distribution):
    """Test the mean and the variance. Squares are skewed, so the true level is up to 10 in 100,000."""
    mean, variance, excess_kurtosis = distribution.stats("mvk")
    assert_mean(figures, mean, sd=np.sqrt(variance), alpha=1e-5)
    assert_mean((figures - mean) ** 2, variance, sd=variance * np.sqrt(excess_kurtosis + 2), alpha=1e-5)


def test_waits_follow_erlang_c():
    """The chance of a false alarm is under 8 in 10,000, allowing for the skew of the mean waits."""
    rate, service, screeners = 1.0, 2.0, 3
    load = rate * service
    all_busy = load**screeners / math.factorial(screeners) / (1 - load / screeners)
    waits = all_busy / (sum(load**k / math.factorial(k) for k in range(screeners)) + all_busy)
    site = at_site(
        arrivals=rate, screeners=screeners, screening_time={"kind": "exponential", "mean": service}
    )
    results = run(patients=3000, replicates=16, operations=site)
    # A fixed screening time would halve the mean wait, and a fourth screener would cut all three by more.
    mean_wait = waits * service / (screeners - load)
    assert_sample_mean(results.trials["mean_wait"], mean_wait, detects=mean_wait / 2)
    assert_sample_mean(results.trials["utilization"], load / screeners, detects=0.1)
    logs = (results.log("p", replicate=n) for n in range(16))
    waited = [(times(log, "screening_started") - times(log, "arrived") > 0).mean() for log in logs]
    assert_sample_mean(waited, waits, detects=0.1)


def test_with_no_patience_losses_follow_erlang_b():
    """The chance of a false alarm is 1 in 10,000."""
    site = at_site(arrivals=1, screeners=2, screening_time="2 days", patience=0)
    trials = run(patients=600, replicates=10, operations=site).trials
    # With a screener more, the loss would be 0.21.
    assert_sample_mean(trials["left_queue"] / trials["arrived"], 2 / (1 + 2 + 2), detects=0.15)


def test_time_to_the_last_enrollment_follows_its_gamma_law():
    """The chance of a false alarm is 5 in 10,000."""
    operations = at_site(count=3, arrivals="7 / week") | {"consent": 0.5, "eligibility": "x1 > 0"}
    days = run(patients=12, replicates=150, operations=operations).trials["enrollment_days"]
    assert stats.kstest(days, stats.gamma(12, scale=1 / (3 * 0.5 * 0.5)).cdf).pvalue > 5e-4


@pytest.mark.parametrize(("clock", "expected"), [("trial", [20, 0, 60]), ("site", [20, 20, 30])])
def test_counts_match_the_integral_of_a_piecewise_rate(clock, expected):
    """The chance of a false alarm is 5 in 10,000."""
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
    for count, mean in zip(counts, means, strict=True):
        assert_drawn_from(count, stats.poisson(mean))


def test_gamma_rates_make_counts_negative_binomial():
    """The chance of a false alarm is at most 1 in 10,000."""
    operations = at_site(count=1500, arrivals=1, rate_cv=0.5) | {"max_duration": 8}
    counts = of_kind(run(patients=50_000, operations=operations).events, "arrived")["site"].value_counts()
    counts = np.pad(counts.to_numpy(), (0, 1500 - len(counts)))
    # A gamma rate with a CV of 0.5 has the shape 4. Poisson counts would have a third of the variance.
    assert_moments(counts, stats.nbinom(4, 4 / (4 + 8)))


def test_drawn_openings_delay_arrivals():
    """The chance of a false alarm is 1 in 10,000."""
    site = at_site(count=1000, arrivals=0.5, opens={"kind": "uniform", "low": 0, "high": 20})
    arrived = run(patients=50_000, operations=site | {"max_duration": 10}).trials["arrived"][0]
    # Half the sites open in time, and are open for 5 days on average.
    # The days that a site is open have the variance 125/12, which adds to the Poisson variance.
    assert_mean(arrived, 1000 * 0.5 * 5 * 0.5, sd=math.sqrt(1250 + 1000 * 0.5**2 * 125 / 12))


def test_pending_outcomes_follow_littles_law():
    """The chance of a false alarm is 1 in 10,000."""
    operations = at_site(arrivals=2) | {"outcome_delay": {"kind": "gamma", "mean": 15, "sd": 10}}
    results = run(patients=1000, replicates=8, operations=operations)
    averages = []
    for replicate in range(8):
        log = results.log("p", replicate=replicate)
        pending = log["event"].map({"randomized": 1, "outcome": -1}).fillna(0).cumsum().to_numpy()
        assert pending.max() == results.trials["max_pending"][replicate]
        averages.append(pending[np.searchsorted(log["time"], np.arange(100, 400)) - 1].mean())
    # In an M/G/∞ queue, the average over T days has a variance of at most rate × E[delay²] / T.
    assert_mean(averages, 2 * 15, sd=math.sqrt(2 * (15**2 + 10**2) / 300))


@pytest.mark.parametrize(
    ("delay", "distribution"),
    [
        ({"kind": "exponential", "mean": "1 week"}, stats.expon(scale=7)),
        ({"kind": "gamma", "mean": 10, "sd": 4}, stats.gamma(6.25, scale=1.6)),
        (
            {"kind": "lognormal", "mean": 10, "sd": 4},
            stats.lognorm(np.log(1.16) ** 0.5, scale=10 / 1.16**0.5),
        ),
        ({"kind": "uniform", "low": 2, "high": 8}, stats.uniform(2, 6)),
    ],
)
def test_drawn_delays_have_their_moments(delay, distribution):
    """The chance of a false alarm is at most 4 in 10,000."""
    log = run(patients=4000, operations={"outcome_delay": delay}).events
    delays = times(log, "outcome") - times(log, "randomized")
    assert_moments(delays, distribution)


def test_dropout_follows_arm_and_covariates():
    """The chance of a false alarm is 2 in 10,000."""
    dropout = {"control": 0.1, "treated": "where(x1 > 0, 0.6, 0)"}
    log = run(patients=8000, operations={"dropout": dropout}).events
    arm = of_kind(log, "randomized").set_index("patient")["arm"]
    positive = of_kind(log, "arrived").set_index("patient")["x_x1"] > 0
    lost = arm.index.isin(of_kind(log, "dropped_out")["patient"])
    assert_share(lost[arm == "control"], 0.1)
    assert_share(lost[(arm == "treated") & positive], 0.6)
    assert not lost[(arm == "treated") & ~positive].any()


def test_case_mix_shapes_a_site_and_the_pooled_truth():
    """The chance of a false alarm is 2 in 10,000."""
    sites = [{"name": "a", "arrivals": 3, "case_mix": "x1 > 0"}, {"name": "b", "arrivals": 1}]
    results = run(patients=200, replicates=6, operations={"sites": sites})
    arrived = of_kind(results.events, "arrived")
    assert (arrived[arrived["site"] == "a"]["x_x1"] > 0).all()
    assert_share(arrived["site"] == "a", 0.75)
    # The contrast is 1 − x1 − x2, and x1 averages 1/2 in three quarters of the arrivals.
    # It varies with the share of the 200 who came to each site, and with the test patients of each.
    variance = 0.5**2 * 0.75 * 0.25 / 200 + (0.75**2 * 5 / 12 + 0.25**2 * 2 / 3) / TEST_PATIENTS
    assert_mean(results.trials["effect_true"], 1 - 0.75 * 0.5, sd=math.sqrt(variance))


def test_the_truth_refers_to_eligible_patients():
    """The chance of a false alarm is 2 in 10,000."""
    trials = run(replicates=6, patients=300, operations={"eligibility": "x1 > 0.5"}).trials
    assert_mean(trials["effect_true"], 0.25, sd=math.sqrt((1 / 48 + 1 / 3) / TEST_PATIENTS))
    assert_drawn_from(trials["ineligible"].sum(), stats.nbinom(6 * 300, 0.25))


def test_a_site_that_opens_long_after_the_trial_is_no_part_of_the_truth():
    """The chance of a false alarm is 1 in 10,000."""
    sites = [{"name": "a", "case_mix": "x1 < 0"}, {"name": "b", "opens": "2 years", "case_mix": "x1 > 0"}]
    effects = run(replicates=4, operations={"sites": sites}).trials["effect_true"]
    assert_mean(effects, 1.5, sd=math.sqrt((1 / 12 + 1 / 3) / TEST_PATIENTS))
