"""Assertions on random figures, each with a known chance of false alarm.

Each comparison is a two-sided test at the level `alpha`, which is 1 in 10,000 unless it is given. A test's
docstring states the sum over its comparisons and cases, which must stay under 1 in 1,000.
"""

import numpy as np
from scipy import stats

ALPHA = 1e-4


def assert_drawn_from(figure, distribution, alpha=ALPHA):
    """Require a figure to lie in the central 1 − alpha of its sampling distribution."""
    low, high = distribution.interval(1 - alpha)
    assert low <= figure <= high, f"{figure} lies outside [{low}, {high}]"


def assert_share(flags, probability, alpha=ALPHA):
    """Test by the exact binomial test that independent flags are true with this probability."""
    assert_drawn_from(np.sum(flags), stats.binom(len(flags), probability), alpha)


def assert_mean(figures, expected, *, sd, alpha=ALPHA):
    """Test by a z-test the mean of independent figures whose standard deviation theory gives."""
    figures = np.atleast_1d(figures)
    assert_drawn_from(figures.mean(), stats.norm(expected, sd / np.sqrt(len(figures))), alpha)


def assert_sample_mean(figures, expected, *, detects, alpha=ALPHA):
    """Test a mean by a t-test, whose margin must be narrower than a bias of `detects`."""
    distribution = stats.t(len(figures) - 1, expected, stats.sem(figures))
    margin = distribution.isf(alpha / 2) - expected
    assert margin < detects, f"a margin of {margin} cannot show a bias of {detects}"
    assert_drawn_from(np.mean(figures), distribution, alpha)


def assert_standard_error(claimed, estimates, alpha=ALPHA):
    """Test by the chi-squared test that normal estimates have the standard deviation that is claimed."""
    freedom = len(estimates) - 1
    assert_drawn_from(freedom * np.var(estimates, ddof=1) / claimed**2, stats.chi2(freedom), alpha)


def standard_error(rows, name, arm=""):
    """Return the standard error that a 95% interval implies. A t interval makes it a little too large."""
    return (rows[f"{name}_upper{arm}"] - rows[f"{name}_lower{arm}"]) / (2 * stats.norm.isf(0.025))
