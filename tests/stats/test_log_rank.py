"""The log-rank test from the numbers at risk is Cox's score test, and SciPy's log-rank test."""

import numpy as np
import pytest
from scipy.stats import CensoredData, logrank

from simtrial.stats.log_rank import LogRankScore
from simtrial.stats.score_test import CoefficientScore
from simtrial.stats.survival import PartialLikelihood


@pytest.mark.parametrize("decimals", [0, 9], ids=["tied", "untied"])
@pytest.mark.parametrize(("patients", "share"), [(200, 0.5), (25, 0.25)])
def test_it_is_the_score_test_of_cox_regression(patients, share, decimals):
    rng = np.random.default_rng(1)
    second, event = rng.random(patients) < share, rng.random(patients) < 0.7
    time = (rng.exponential(3, patients) * (1 + second)).round(decimals)
    likelihood = PartialLikelihood(1.0 * second[:, None], time, event)
    general = CoefficientScore(
        likelihood, 1.0 * second[:, None], np.ones(patients), least_dispersion=likelihood.tie_correction()
    )
    test = LogRankScore(time, event, second)
    assert test.estimate == pytest.approx(general.estimate)
    assert test.limits(1.96, 0.0) == pytest.approx(general.limits(1.96, 0.0), abs=1e-5)
    for null in (-2.0, 0.0, 0.3):
        assert test.z(null) == pytest.approx(general.z(null))
        assert test.information(null) == pytest.approx(general.information(null))
        assert test.approximation(null) == pytest.approx(general.approximation(null))
    groups = (CensoredData.right_censored(time[own], ~event[own]) for own in (second, ~second))
    assert test.chi_square == pytest.approx(logrank(*groups).statistic ** 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("weights", [[1.0, 1.0, 1.0, 1.0], [1.0, 2.0, 5.0, 1.0]])
def test_events_with_only_one_group_at_risk_are_no_evidence(weights):
    """The partial likelihood is flat, so no ratio is ruled out."""
    time, event = np.array([4.0, 1.0, 2.0, 3.0]), np.array([True, False, False, False])
    design, weights = np.array([[1, 0.5], [0, -0.7], [0, -1.2], [1, 1.4]]), np.array(weights)
    likelihood = PartialLikelihood(design, time, event, penalty=1e-9, weights=weights)
    for test in (CoefficientScore(likelihood, design, weights), LogRankScore(time, event, design[:, 0] == 1)):
        assert test.z(0.0) == pytest.approx(0, abs=1e-6)
        assert test.limits(1.96, 0.0) == (-np.inf, np.inf)
