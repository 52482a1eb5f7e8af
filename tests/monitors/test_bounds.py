import numpy as np
import pytest
from monitored import one_trial, population, sequential
from monte_carlo import assert_share
from scipy.stats import multivariate_normal
from small_studies import run

import simtrial
from simtrial.contracts import Bounds, obrien_fleming, pocock


def bounds_for(ratio, spending, shares, alpha=0.025):
    bounds = Bounds(np.array(ratio) / sum(ratio))
    return [bounds.next(share, spending(alpha, share)) for share in shares]


@pytest.mark.parametrize(
    ("spending", "shares", "published"),
    [
        (obrien_fleming, [1 / 3, 2 / 3, 1], [3.71030, 2.51143, 1.99305]),
        (obrien_fleming, [0.2, 0.4, 0.6, 0.8, 1], [4.87688, 3.35701, 2.68028, 2.28982, 2.03103]),
        (pocock, [1 / 3, 2 / 3, 1], [2.27943, 2.29491, 2.29594]),
        (obrien_fleming, [0.5, 1], [2.962588, 1.968596]),
    ],
)
def test_bounds_are_those_of_rpact(spending, shares, published):
    assert bounds_for([1, 1], spending, shares) == pytest.approx(published, abs=2e-5)


def test_one_look_at_three_arms_has_dunnetts_bound():
    assert bounds_for([1, 1, 1, 1], pocock, [1], 0.05) == pytest.approx([2.062], abs=1e-3)


def test_several_arms_and_looks_spend_alpha_in_all():
    ratio, shares = np.array([2, 1, 3]), np.array([0.3, 0.6, 1])
    roots = np.sqrt(ratio[1:] / (ratio[1:] + ratio[0]))
    between_arms = np.outer(roots, roots) + np.diag(1 - roots**2)
    between_looks = np.sqrt(np.minimum.outer(shares, shares) / np.maximum.outer(shares, shares))
    scores = multivariate_normal(cov=np.kron(between_looks, between_arms), seed=1)
    assert 1 - scores.cdf(np.repeat(bounds_for(ratio, pocock, shares), 2)) == pytest.approx(0.025, abs=3e-4)


def test_a_look_with_nothing_new_leaves_the_bound_of_a_single_look():
    bounds = Bounds(np.array([0.5, 0.5]))
    assert bounds.next(0, 0.001) == np.inf
    bounds.next(100, 0.01)
    assert bounds.next(100, 0.025) == pytest.approx(1.959964, abs=1e-4)


def test_many_looks_spend_alpha_in_all():
    """The chance of a false alarm is 1 in 10,000."""
    shares = np.arange(1, 101) / 100
    sums = np.random.default_rng(0).standard_normal((60_000, 100), dtype=np.float32).cumsum(axis=1)
    assert_share((sums >= bounds_for([1, 1], pocock, shares) * np.sqrt(100 * shares)).any(axis=1), 0.025)


@pytest.mark.parametrize(
    ("efficacy", "bounds"),
    [
        ([np.inf, 2.509, 1.993], [np.inf, 2.509, 1.993]),
        # The first look's share is spent at the second, so these are the bounds of the last two alone.
        ([np.inf, "spend", "spend"], [np.inf, 2.5093, 1.9929]),
    ],
)
def test_a_look_may_skip_either_bound(efficacy, bounds, tmp_path):
    monitor = sequential(efficacy, outcomes=[20, 40, 60]) | {"futility": [-np.inf, -np.inf]}
    run(out=tmp_path, population=population(0, -3), monitor=monitor)
    assert list(simtrial.load(tmp_path).looks["bound"]) == pytest.approx(bounds, abs=1e-4)
    for effect, ending in ((3, ("efficacy", 2)), (-3, ("futility", 1))):
        row, _, _ = one_trial(population=population(0, effect), monitor=monitor | {"futility": [0, -np.inf]})
        assert (row["conclusion"], row["looks"]) == ending
