"""The truths that a pilot with few events leaves open, beside Jeffreys' posteriors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from populations.fitted import Fitted
from populations.fitting.arm_means import EventCounts

ROW = np.arange(120)
# Six of 60 controls have an event, at evenly spread times, and none of 60 on the drug.
EVENT = 1 * (ROW < 6)
PILOT = pd.DataFrame(
    {
        "arm": np.where(ROW < 60, "control", "drug"),
        "age": 50 + 4 * (ROW % 6),
        "event": EVENT,
        "count": EVENT * (1 + ROW % 2),
        "time": np.where(EVENT, 2 * ROW + 1, 12),
    }
)


def hazard(mean):
    """The cumulative hazard at 12, to first order, that gives this restricted mean."""
    return 2 * (1 - mean / 12)


@pytest.mark.parametrize(
    ("keys", "figure", "posterior"),
    [
        ({"outcome": "event"}, np.asarray, stats.beta(0.5, 60.5)),
        ({"outcome": "event", "scale": "identity"}, np.asarray, stats.beta(0.5, 60.5)),
        ({"outcome": "count"}, np.asarray, stats.gamma(0.5, scale=1 / 60)),
        ({"outcome": "time", "status": "event", "horizon": 12}, hazard, stats.gamma(0.5, scale=1 / 60)),
    ],
    ids=["risk", "risk difference", "count", "time"],
)
def test_an_arm_without_events_may_have_some(keys, figure, posterior):
    """The chance of a false alarm is about 4 in 10,000 over the cases."""
    population = Fitted(data=PILOT, arm="arm", covariates="age", uncertainty=True, **keys)
    rng = np.random.default_rng(0)
    patients = population.draw(500, rng)
    means = [population.for_replicate(rng).means(patients)["drug"].mean() for _ in range(40)]
    assert stats.kstest(figure(np.array(means)), posterior.cdf).pvalue > 1e-4


@pytest.mark.parametrize("events", [0, 1, 6, 30, 60])
@pytest.mark.parametrize("score", [-1.96, 0, 1.96])
def test_a_plain_proportion_or_rate_has_jeffreys_posterior(events, score):
    mean, rank, sizes = np.array([events / 60]), stats.norm.cdf(score), np.array([60.0])
    risk = EventCounts(sizes, 0, 1).posterior_means(mean, np.diag(mean * (1 - mean) / 60), np.array([score]))
    rate = EventCounts(sizes, 0, np.inf).posterior_means(mean, np.diag(mean / 60), np.array([score]))
    assert risk.item() == pytest.approx(stats.beta.ppf(rank, events + 0.5, 60.5 - events))
    assert rate.item() == pytest.approx(stats.gamma.ppf(rank, events + 0.5, scale=1 / 60))


def test_with_many_events_the_means_are_normal_with_their_own_covariance():
    means, covariance = np.array([0.3, 0.4]), np.array([[2, 1], [1, 3]]) * 1e-6
    counts = EventCounts(np.full(2, 1e5), 0, 1)
    root = np.array([counts.posterior_means(means, covariance, scores) - means for scores in np.eye(2)])
    assert root.T @ root == pytest.approx(covariance, rel=0.01)
