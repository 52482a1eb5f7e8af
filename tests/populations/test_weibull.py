"""Weibull times at the ends of the shapes and hazards that a study may state, beside SciPy's distribution."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import kstest, weibull_min

from simtrial.contracts import SurvivalOutcome

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("shape", [0.05, 0.5, 3, 20])
@pytest.mark.parametrize("rate", [1e-60, 1e-28, 1e-3, 0.5, 1e6])
@pytest.mark.parametrize("horizon", [0.5, 24, 3650])
def test_the_restricted_mean_is_the_area_under_the_curve(shape, rate, horizon):
    # Over the logarithm of time, and up to where the curve is as good as 0.
    end = min(np.log(horizon), np.log(200 / rate) / shape)
    area = quad(lambda u: np.exp(u - rate * np.exp(shape * u)), end - 120, end, epsabs=0, limit=200)[0]
    mean = SurvivalOutcome(horizon=horizon, shape=shape).means(np.full((1, 1, 1), rate))
    assert mean.item() == pytest.approx(area, rel=1e-6, abs=0)


@pytest.mark.parametrize(("shape", "scale"), [(20, 0.6), (20, 24), (20, 2e5), (6, 1000), (0.5, 10)])
def test_times_have_the_distribution_whatever_their_size(shape, scale):
    """The chance of a false alarm is 5 in 10,000 over the cases."""
    rates = np.full((2000, 1, 1), float(scale) ** -shape)
    times = SurvivalOutcome(horizon=10, shape=shape).potential(rates, np.random.default_rng(0))
    assert kstest(times[:, 0], weibull_min(shape, scale=scale).cdf).pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.05, 20])
def test_without_a_hazard_there_is_no_event(shape):
    outcome, rates = SurvivalOutcome(horizon=1e6, per="minute", shape=shape), np.zeros((100, 2, 1))
    assert (outcome.means(rates) == 1e6).all()
    assert (outcome.potential(rates, np.random.default_rng(0)) > 1e6).all()
