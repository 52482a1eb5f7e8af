"""The quantiles of counts are SciPy's."""

import numpy as np
import pytest
from scipy.stats import nbinom, poisson

from simtrial.stats.count_quantiles import count_quantiles


@pytest.mark.parametrize("dispersion", [0, 1e-5, 0.7, 100])
def test_the_quantiles_are_scipys(dispersion):
    ranks, means = np.random.default_rng(0).random((500, 1)), np.array([[0, 1e-9, 0.3, 3, 30, 2000]])
    law = nbinom(1 / dispersion, 1 / (1 + dispersion * means)) if dispersion else poisson(means)
    np.testing.assert_array_equal(count_quantiles(ranks, means, dispersion), law.ppf(ranks))


def test_a_rank_of_zero_or_less_gives_no_events():
    assert not count_quantiles(np.array([[0.0], [-0.5]]), np.array([3.0, 1e6]), 0.0).any()
