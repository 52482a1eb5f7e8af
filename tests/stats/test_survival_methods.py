"""Our analyses of censored times, beside statsmodels'."""

import numpy as np
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from simtrial.stats.survival import cox, kaplan_meier, log_rank, pseudo_values

RNG = np.random.default_rng(0)
X, GROUP = RNG.normal(size=(300, 3)), RNG.integers(3, size=300)
# Whole months, so that many tie.
_EVENTS, _LOSSES = np.ceil(RNG.exponential(10 * np.exp(X[:, 0] + 0.3 * GROUP))), RNG.integers(1, 40, 300)
TIME, EVENT = np.minimum(_EVENTS, _LOSSES), _EVENTS <= _LOSSES


def test_kaplan_meier():
    weights = RNG.uniform(1, 5, 300)
    curve, theirs = kaplan_meier(TIME, EVENT, weights), SurvfuncRight(TIME, EVENT, freq_weights=weights)
    assert curve.times == pytest.approx(theirs.surv_times)
    assert curve.survival == pytest.approx(theirs.surv_prob)


def test_pseudo_values_give_the_area_under_the_curve_and_greenwoods_error():
    theirs, values = SurvfuncRight(TIME, EVENT), pseudo_values(TIME, EVENT, 24.5, np.ones(300))
    areas = theirs.surv_prob * np.diff(np.minimum(theirs.surv_times, 24.5), append=24.5)
    after, at_risk, events = areas[::-1].cumsum()[::-1], theirs.n_risk, theirs.n_events
    assert values.mean() == pytest.approx(theirs.surv_times[0] + areas.sum())
    assert values.var() / 300 == pytest.approx((after**2 * events / at_risk / (at_risk - events)).sum())


def test_without_censoring_pseudo_values_are_the_times():
    for horizon in (20, 100):
        values = pseudo_values(TIME, np.ones(300, bool), horizon, RNG.uniform(1, 5, 300))
        assert values == pytest.approx(np.minimum(TIME, horizon))


def test_log_rank():
    assert log_rank(TIME, EVENT, GROUP, 3).chi_square == pytest.approx(survdiff(TIME, EVENT, GROUP)[0])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox(ties):
    ours, theirs = cox(X, TIME, EVENT, ties=ties), PHReg(TIME, X, EVENT, ties=ties).fit()
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-6)
    assert ours.covariance == pytest.approx(theirs.cov_params(), abs=1e-6)
