"""The Newton fitter beside SciPy's, and the GLM built on it beside statsmodels' and scikit-learn's."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression

from simtrial.stats.glm import fit_glm
from simtrial.stats.links import Identity, Log, Logit
from simtrial.stats.newton import maximize

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(200), RNG.normal(size=(200, 2))])
WEIGHTS, OFFSET = RNG.uniform(1, 4, 200), RNG.normal(0, 0.3, 200)
PREDICTOR = DESIGN @ [-0.5, 1, 0.3] + OFFSET
CASES = {
    "normal": (Identity(), sm.families.Gaussian(), RNG.normal(PREDICTOR)),
    "binary": (Logit(), sm.families.Binomial(), 1.0 * (RNG.logistic(PREDICTOR) > 0)),
    "count": (Log(), sm.families.Poisson(), 1.0 * RNG.poisson(np.exp(PREDICTOR))),
    "huge count": (Log(), sm.families.Poisson(), 1.0 * RNG.poisson(np.exp(12 + PREDICTOR))),
}


def test_halving_finds_a_maximum_from_which_full_steps_run_away():
    targets = RNG.normal(size=200)

    def objective(point):
        errors = targets - DESIGN @ point
        roots = np.hypot(1, errors)
        return -roots.sum(), lambda: ((errors / roots) @ DESIGN, (DESIGN.T / roots**3) @ DESIGN)

    ours = maximize(objective, np.full(3, 20.0))
    assert ours.converged
    assert ours.point == pytest.approx(minimize(lambda point: -objective(point)[0], np.zeros(3)).x, abs=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_glm_with_weights_and_an_offset(case):
    scale, family, outcome = CASES[case]
    theirs = sm.GLM(outcome, DESIGN, family, offset=OFFSET, freq_weights=WEIGHTS).fit()
    for start in (None, theirs.params + 0.5):
        ours = fit_glm(DESIGN, outcome, scale, weights=WEIGHTS, offset=OFFSET, start=start)
        assert ours.converged
        assert ours.coefficients == pytest.approx(theirs.params, abs=1e-6)
        assert np.linalg.inv(ours.information) == pytest.approx(theirs.normalized_cov_params, rel=2e-3)


def test_a_ridge_penalty_may_spare_the_intercept():
    outcome = CASES["binary"][2]
    theirs = LogisticRegression(C=1 / 5, tol=1e-10).fit(DESIGN[:, 1:], outcome)
    ours = fit_glm(DESIGN, outcome, Logit(), penalty=np.array([0, 5.0, 5.0]))
    assert ours.coefficients == pytest.approx(np.append(theirs.intercept_, theirs.coef_), abs=1e-6)


@pytest.mark.parametrize("scale", [Logit(), Log()])
def test_separation_is_reported_and_a_penalty_cures_it(scale):
    design = np.column_stack([np.ones(200), np.arange(200) < 20])
    outcome = CASES["binary"][2] * (1 - design[:, 1])
    assert not fit_glm(design, outcome, scale).converged
    assert not fit_glm(design, 0 * outcome, scale).converged
    assert fit_glm(design, outcome, scale, penalty=1.0).converged
