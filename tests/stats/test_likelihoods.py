"""Each kind's likelihood against SciPy's densities, and the three fitters on one that they have never met."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from by_hand import setting_for
from scipy import stats
from scipy.special import expit, logit
from statsmodels.miscmodels.ordinal_model import OrderedModel

from policies.estimators.glm import GeneralizedLinear
from policies.estimators.joint_gp import JointGaussianProcess
from populations.fitted import Fitted
from simtrial.contracts import BinaryOutcome, CountOutcome, Data, NormalOutcome, SurvivalOutcome
from simtrial.outcomes.likelihood import Agreement, Semiparametric

Y, CENSORED = np.array([0.0, 1, 1]), np.array([False, True, False])
DENSITIES = {
    NormalOutcome: lambda predictor: stats.norm.logpdf(Y, predictor),
    BinaryOutcome: lambda predictor: stats.bernoulli.logpmf(Y, expit(predictor)),
    CountOutcome: lambda predictor: stats.poisson.logpmf(Y, np.exp(predictor)),
    SurvivalOutcome: lambda predictor: np.where(
        CENSORED, stats.expon.logsf(Y, 0, np.exp(-predictor)), stats.expon.logpdf(Y, 0, np.exp(-predictor))
    ),
}


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("kind", DENSITIES)
def test_a_likelihood_and_its_working_response_follow_the_density(kind, sign):
    likelihood = (kind(horizon=5) if kind is SurvivalOutcome else kind()).likelihood(sign, 1)
    data = SimpleNamespace(arm=np.zeros(3, int), outcome=sign * Y, censored=CENSORED, exposure=1.0)
    at, density = np.array([-1, 0.3, 2]), DENSITIES[kind]
    gain = likelihood.log_likelihood(data, at) - likelihood.log_likelihood(data, 0 * at)
    assert gain == pytest.approx(density(at) - density(0 * at))
    below, here, above = (density(at + step) for step in (-1e-3, 0, 1e-3))
    information, residual = likelihood.working_response(data, at)
    assert information * residual == pytest.approx((above - below) / 2e-3, abs=1e-5)
    assert information == pytest.approx((2 * here - above - below) / 1e-6, abs=1e-5)


UTILITIES = np.array([0.0, 0.2, 0.7, 1.0])


@dataclass(frozen=True)
class ProportionalOdds(Semiparametric):
    """An outcome is the utility of one of four ordered levels."""

    effect, description, agreement_note = "odds ratio", "utilities", "the gap is between the shares"
    cuts: tuple = (-1.0, 0.0, 1.5)

    def above(self, predictors):
        return expit(predictors[..., None] - [-np.inf, *self.cuts, np.inf])

    def own(self, data, predictor):
        level = np.searchsorted(UTILITIES, data.outcome)[:, None]
        return np.take_along_axis(self.above(predictor), level + np.arange(2), axis=1).T

    def given(self, data, predictor):
        shares, cuts = (data.outcome[:, None] > UTILITIES[:-1]).mean(axis=0), np.zeros(3)
        for _ in range(20):
            cuts += logit(expit(predictor[:, None] - cuts).mean(axis=0)) - logit(shares)
        return replace(self, cuts=tuple(cuts))

    def log_likelihood(self, data, predictor):
        return np.log(np.subtract(*self.own(data, predictor)))

    def working_response(self, data, predictor):
        own = self.own(data, predictor)
        information = (own * (1 - own)).sum(axis=0)
        return information, (1 - own.sum(axis=0)) / information

    def moments(self, predictors):
        above, steps = self.above(predictors)[..., 1:-1], np.diff(UTILITIES)
        means = above @ steps
        return means, above * (1 - above) @ steps, above @ np.diff(UTILITIES**2) - means**2

    def regress(self, design, data, penalty):
        used, coefficients = design.any(axis=0), np.zeros(design.shape[1])
        fit = OrderedModel(data.outcome, design[:, used], distr="logit").fit(method="bfgs", disp=False)
        coefficients[used], covariance = fit.params[:-3], np.eye(len(used))
        covariance[np.ix_(used, used)] = fit.cov_params()[:-3, :-3]
        return coefficients, covariance

    def baseline(self, data, predictor, loadings):
        return self.given(data, predictor)

    def quantiles(self, predictors, chances):
        return UTILITIES[(self.above(predictors)[..., 1:] > chances[..., None]).sum(axis=-1)]

    def agreement(self, data, weights, simulated):
        return Agreement(stats.ks_2samp(data.outcome, simulated).statistic, len(weights), {})


@pytest.mark.parametrize("fitter", [GeneralizedLinear, JointGaussianProcess, Fitted])
def test_a_fitter_needs_nothing_of_a_kind_but_its_likelihood(fitter, monkeypatch):
    monkeypatch.setattr(NormalOutcome, "likelihood", lambda *_: ProportionalOdds())
    rng, order, truth = np.random.default_rng(0), np.arange(3000), ProportionalOdds()
    x, new = rng.uniform(-2, 2, (3000, 1)), np.array([[-1.5], [0], [1.5]])
    outcome = truth.quantiles(x * [1.5, -0.5] + [0, 1], rng.random((3000, 1)))[order, order % 2]
    if fitter is Fitted:
        table = pd.DataFrame({"x": x[:, 0], "arm": order % 2, "y": outcome})
        population = Fitted(data=table, arm="arm", outcome="y", covariates=["x"])
        means = population.means(pd.DataFrame({"x": new[:, 0]})).to_numpy()
        assert set(population.outcomes(means.repeat(100, axis=0), rng).ravel()) == set(UTILITIES)
        assert "odds ratio" in " ".join(population.account().facts)
    else:
        means = fitter().begin(setting_for(1)).fitted(Data(x, order % 2, outcome, order)).means(new)
    # No standard error exceeds 0.018, so the chance of a false alarm is under 1 in 1,000 in all.
    np.testing.assert_allclose(means, truth.means(new * [1.5, -0.5] + [0, 1]), atol=0.075)
