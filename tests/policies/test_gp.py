import numpy as np
import pytest
from by_hand import arrivals, evidence_of, randomized, setting_for
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from policies.estimators.gp import ArmPosterior, GaussianProcess
from policies.estimators.gp_likelihood import cold_start, maximize, negative_log_likelihood
from populations.scenarios import Scenario2

HYPERPARAMETERS = np.log([2.0, 0.3, 0.7, 1.9, 4.0])


def reference(hyperparameters, x, outcome):
    signal, noise, *lengths = np.exp(hyperparameters)
    kernel = ConstantKernel(signal) * RBF(lengths)
    return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(x, outcome)


@pytest.fixture
def sample():
    x, potential = arrivals(1, 70, features=3)
    return x, potential[:, 1]


@pytest.mark.parametrize("first", [70, 5], ids=["at once", "by updates"])
def test_posterior_matches_scikit_learn(sample, first):
    x, outcome = sample
    posterior = ArmPosterior(HYPERPARAMETERS, x[:first], outcome[:first])
    for row in range(first, len(x)):
        posterior.add(x[row], outcome[row])
    new = 2 * arrivals(2, 2000, features=3)[0]
    means, deviations = reference(HYPERPARAMETERS, x, outcome).predict(new, return_std=True)
    np.testing.assert_allclose(posterior.predict(new), [means, deviations], atol=1e-9)
    np.testing.assert_allclose(posterior.means(new), means, atol=1e-9)


def test_likelihood_matches_scikit_learn(sample):
    expected = reference(HYPERPARAMETERS, *sample).log_marginal_likelihood_value_
    assert -negative_log_likelihood(HYPERPARAMETERS, *sample)[0] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_gradient_matches_finite_differences(sample, seed):
    point = HYPERPARAMETERS + np.random.default_rng(seed).standard_normal(5)
    expected = approx_fprime(point, lambda at: negative_log_likelihood(at, *sample)[0], 1e-7)
    np.testing.assert_allclose(negative_log_likelihood(point, *sample)[1], expected, atol=1e-3)


def shortfall_on_the_ring(seed):
    rng, population = np.random.default_rng(seed), Scenario2()
    patients = population.draw(120, rng)
    outcome = population.outcomes(population.means(patients).to_numpy(), rng)[:, 1]
    x = (patients / patients.std()).to_numpy()
    kernel = ConstantKernel() * RBF([1.0, 1.0]) + WhiteKernel()
    restarted = GaussianProcessRegressor(kernel, n_restarts_optimizer=3, random_state=0).fit(x, outcome)
    found, _ = maximize(cold_start(x, outcome, outcome.var()), x, outcome, outcome.var())
    return restarted.log_marginal_likelihood_value_ + found


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_cold_search_on_the_ring_does_as_well_as_scikit_learn_with_restarts():
    # One search in ten ends at a lesser maximum. The shortfall in log-likelihood averages 0.1 with SD 0.4
    # between samples, so the limit is 6 SD above the mean of three. False alarm: under 1 in 1,000.
    assert np.mean([shortfall_on_the_ring(seed) for seed in range(3)]) < 1.5


def test_literal_form_has_prior_mean_zero_and_adds_the_deviations():
    x, potential = arrivals(3, 80)
    data, new = randomized(x, potential + 5), 3 * arrivals(4, 20)[0]
    model = GaussianProcess(standardize=False).begin(setting_for()).fitted(data)
    by_arm = [
        reference(
            posterior.hyperparameters + np.log([1, 1, *x.std(axis=0)]),
            x[data.arm == arm],
            data.outcome[data.arm == arm],
        ).predict(new, return_std=True)
        for arm, posterior in enumerate(model.posteriors)
    ]
    prediction = model.predict(new)
    np.testing.assert_allclose(prediction.means.T, [means for means, _ in by_arm], atol=1e-7)
    np.testing.assert_allclose(prediction.spreads[:, 0, 1], by_arm[0][1] + by_arm[1][1], atol=1e-7)


def test_imputed_outcomes_leave_the_hyperparameters_and_the_means_alone():
    data = randomized(*arrivals(5, 60))
    evidence = evidence_of(GaussianProcess().begin(setting_for()), data, impute=True)
    before = evidence.model
    for number, x in enumerate(arrivals(6, 60)[0]):
        evidence.enroll(x, number % 2)
    for was, now in zip(before.posteriors, evidence.model.posteriors, strict=True):
        np.testing.assert_array_equal(was.hyperparameters, now.hyperparameters)
    np.testing.assert_allclose(evidence.model.means(data.x), before.means(data.x), atol=1e-5)


def test_finds_the_two_covariates_of_fifty_that_matter():
    # With more noise a spurious covariate often wins. Here the log lengths of the two lie 3.4 below the rest,
    # with SD 0.8 between seeds. False alarm: under 1 in 10,000.
    data = randomized(*arrivals(7, 300, features=50, noise=0.02))
    model = GaussianProcess().begin(setting_for(50)).fitted(data)
    assert set(np.argsort(model.posteriors[1].hyperparameters[2:])[:2]) == {0, 1}
