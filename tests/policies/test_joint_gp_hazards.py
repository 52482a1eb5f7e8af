"""`joint-gp` on censored times, against closed forms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from by_hand import setting_for
from scipy.integrate import quad
from scipy.stats import chi2, norm, qmc

from policies.estimators.joint_gp import JointGaussianProcess
from simtrial.contracts import Data, SurvivalOutcome
from simtrial.outcomes.proportional_hazards import ProportionalHazards


def trial(outcome, hazards, count, seed=1, sign=1.0):
    """Half are censored early, as at an interim look."""
    rng, order = np.random.default_rng(seed), np.arange(count)
    x = rng.normal(size=(count, 2))
    time = outcome.potential(hazards(x), rng)[order, order % 2]
    limit = np.minimum(rng.uniform(0, 2 * outcome.horizon, count), outcome.horizon)
    return Data(x, order % 2, sign * np.minimum(time, limit), order, censored=time > limit)


def estimator(outcome, sign=1.0):
    return JointGaussianProcess().begin(setting_for(outcome=outcome, sign=sign))


def proportional(x):
    return 0.08 * np.exp(0.5 * x[:, [0]] + [0, 1] * (0.4 * x[:, [1]] - 0.1))[:, :, None]


def even_trial(outcome, hazards, sign=1.0):
    """As `trial`, but from Sobol points that each arm gets once, which leave far less to chance."""
    points = qmc.Sobol(4, rng=np.random.default_rng(1)).random(4096).repeat(2, axis=0)
    x, order = norm.ppf(points[:, 2:]), np.arange(len(points))
    draws = SimpleNamespace(standard_exponential=lambda shape: -np.log(points[:, :1]))
    time = outcome.potential(hazards(x), draws)[order, order % 2]
    limit = outcome.horizon * np.minimum(2 * points[:, 1], 1)
    return Data(x, order % 2, sign * np.minimum(time, limit), order, censored=time > limit)


def test_the_restricted_mean_and_its_slope_are_the_integrals():
    starts, baseline = np.array([0.0, 2, 5, 20]), np.array([[0.1, 0.3, 0.05, 9]])

    def mean(predictor):
        borne = [0, 0.2, 1.1, 1.85]
        return quad(lambda t: np.exp(-np.exp(predictor) * np.interp(t, starts, borne)), 0, 12, points=[2, 5])[
            0
        ]

    means, slopes, _ = ProportionalHazards(12, 1.0, 1, starts, baseline).moments(np.array([[0.4]]))
    assert means.item() == pytest.approx(mean(0.4))
    assert slopes.item() == pytest.approx((mean(0.401) - mean(0.399)) / 0.002, rel=1e-4)


@pytest.mark.parametrize(("shape", "sign"), [(1.0, 1.0), (1.4, -1.0)])
def test_a_large_trial_gives_the_true_restricted_means(shape, sign):
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    outcome, new = SurvivalOutcome(horizon=12, shape=shape), np.array([[0.0, 0], [1, -1], [-1, 1]])
    model = estimator(outcome, sign).fitted(even_trial(outcome, proportional, sign))
    np.testing.assert_allclose(sign * model.means(new), outcome.means(proportional(new)), atol=0.25)


def test_crossing_hazards_favour_the_arm_with_the_longer_restricted_mean():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    # The treated have fewer events in all, but they have them early.
    outcome, rates = SurvivalOutcome(horizon=12, changes=[4]), np.array([[[0.05, 0.1], [0.11, 0.02]]])
    data = even_trial(outcome, lambda x: rates.repeat(len(x), axis=0))
    contrast = np.diff(estimator(outcome).fitted(data).means(data.x)).mean()
    assert contrast == pytest.approx(np.diff(outcome.means(rates)).item(), abs=0.25)


@pytest.mark.parametrize("effect", [0.0, -0.2])
def test_intervals_hold_the_contrast_at_least_as_often_as_they_claim(effect):
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""

    def hazards(x):
        return 0.08 * np.exp(0.5 * x[:, [0]] + [0, effect] * (1 + x[:, [1]]))[:, :, None]

    outcome, held, widths = SurvivalOutcome(horizon=12), [], []
    for seed in range(40):
        data = trial(outcome, hazards, 300, seed)
        means, spreads = estimator(outcome).fitted(data).predict(data.x)
        held.append(np.abs(np.diff(means - outcome.means(hazards(data.x))))[:, 0] < 1.28 * spreads[:, 0, 1])
        widths.append(np.median(spreads[:, 0, 1]))
    assert np.mean(held) > 0.7
    if effect:
        assert np.mean(held) < 0.99
    else:
        # The prior favours no effect, so nearly all intervals hold it. Yet they are no wider than those of
        # a regression on both covariates, for 150 patients an arm, a quarter lost, and an SD of 4.3.
        assert np.mean(widths) < 4.3 * np.sqrt(2 * (1 + chi2.median(2)) / (0.75 * 150))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        lambda data: {"censored": data.censored | (data.arm == 1)},
        lambda data: {"outcome": np.floor(data.outcome / 4)},
        lambda data: {"outcome": data.outcome * data.censored},
        lambda data: {"outcome": np.exp(5 * data.x[:, 0]), "censored": data.order < 0},
    ],
    ids=["an arm with no event", "ties", "all events at 0", "ordered by a covariate"],
)
def test_awkward_times_give_means_within_the_horizon(change):
    outcome = SurvivalOutcome(horizon=12)
    data = trial(outcome, proportional, 120)
    data, model = replace(data, **change(data)), estimator(outcome)
    for count in (4, 12, 40, 120):
        means, spreads = model.fitted(data[:count]).predict(np.vstack([data.x, 1e6 * data.x]))
        assert 0 <= means.min() <= means.max() <= 12 + 1e-9
        assert not np.isnan(spreads).any()
