from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from by_hand import arrivals, evidence_of, randomized, setting_for
from scipy.special import expit

from policies.estimators.glm import GeneralizedLinear
from simtrial.contracts import BinaryOutcome, CountOutcome, NormalOutcome

FAMILIES = {
    "normal": (NormalOutcome(), sm.families.Gaussian(), lambda predictors: predictors),
    "binary": (BinaryOutcome(), sm.families.Binomial(), expit),
    "count": (CountOutcome(zero_inflation=0.3), sm.families.Poisson(), np.exp),
}


def trial(kind, count=240, features=3, arms=2, seed=1):
    outcome, _, mean = FAMILIES[kind]
    x, predictors = arrivals(seed, count, features, arms, noise=0)
    return randomized(x, outcome.draw(mean(predictors), np.random.default_rng(seed + 100)))


def begun(kind, features=3, **setting):
    return GeneralizedLinear().begin(setting_for(features, outcome=FAMILIES[kind][0], **setting))


def interacted(x, arm, arms):
    base = sm.add_constant(x, has_constant="add")
    return np.hstack([base, *(base * np.reshape(arm == other, (-1, 1)) for other in range(1, arms))])


def by_statsmodels(kind, data, new, arms=2):
    """Means, their covariance by the delta method, and each outcome's variance, from one regression."""
    family = FAMILIES[kind][1]
    model = sm.GLM(data.outcome, interacted(data.x, data.arm, arms), family)
    fit = model.fit()
    fit = model.fit(start_params=fit.params, scale=None if kind == "binary" else "X2")
    rows = np.stack([interacted(new, arm, arms) for arm in range(arms)], axis=1)
    means = family.link.inverse(rows @ fit.params)
    gradients = (rows / family.link.deriv(means)[:, :, None]).reshape(means.size, -1)
    return means, gradients @ fit.cov_params() @ gradients.T, fit.scale * family.variance(means)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("first", [240, 15], ids=["at once", "by updates"])
def test_matches_statsmodels(kind, sign, first):
    data, new = trial(kind, arms=3), arrivals(2, 6, features=3)[0]
    model = begun(kind, arms=3, sign=sign)
    for count in range(first, 241, 3):
        model.fit(replace(data, outcome=sign * data.outcome)[:count])
    means, covariance, noise = by_statsmodels(kind, data, new, arms=3)
    joint, prediction = model.joint_posterior(new), model.predict(new)
    for ours in (joint.means, prediction.means, model.means(new)):
        np.testing.assert_allclose(ours, sign * means, atol=1e-6)
    loadings = joint.loadings.reshape(18, -1)
    np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=1e-6)
    np.testing.assert_allclose(joint.noise, np.reshape(noise, (6, 3)), rtol=1e-5)
    contrast = np.array([0, -1, 1])
    assert prediction.spreads[0, 1, 2] == pytest.approx(np.sqrt(contrast @ covariance[:3, :3] @ contrast))


@pytest.mark.parametrize("kind", FAMILIES)
def test_redundant_columns_change_nothing(kind):
    data = trial(kind)
    data.x[:, 2] = data.x[:, 2] > 0
    padded = np.column_stack([data.x, 1 - data.x[:, 2], 365.25 * data.x[:, 0], np.full(240, 0.1)])
    ours = begun(kind, features=6).fitted(replace(data, x=padded)).predict(padded[:5])
    means, covariance, _ = by_statsmodels(kind, data, data.x[:5])
    np.testing.assert_allclose(ours.means, means, atol=1e-6)
    variances = covariance.diagonal().reshape(5, 2).sum(axis=1)
    np.testing.assert_allclose(ours.spreads[:, 0, 1], np.sqrt(variances), rtol=1e-5)


@pytest.mark.parametrize("kind", ["binary", "count"])
def test_a_category_with_no_events_gets_one_average_patient(kind):
    data = trial(kind, features=2)
    rare = np.arange(240) < 8
    outcome = np.where(rare & (data.arm == 1), 0.0, data.outcome)
    outcome[[0, 2]] = 0, 1
    data = replace(data, x=rare[:, None] * 1.0, outcome=outcome)
    means, spreads = begun(kind, features=1).fitted(data).predict(np.ones((1, 1)))
    assert means[0] == pytest.approx([outcome[:8:2].mean(), outcome.mean() / 5])
    assert 0.1 < spreads[0, 0, 1] < 2


def test_complete_separation_gives_the_right_rule_and_keeps_doubt_at_the_boundary():
    x = np.column_stack([np.linspace(-1, 1, 80), np.resize([-0.5, -0.5, 0.5, 0.5], 80)])
    data = randomized(x, 1.0 * np.column_stack([x[:, 0] < 0, x[:, 0] > 0]))
    means, spreads = begun("binary", 2).fitted(data).predict(np.array([[-0.5, 0], [0, 0], [0.5, 0]]))
    low, middle, high = (means[:, 1] - means[:, 0]) / spreads[:, 0, 1]
    assert low < -2 < middle < 2 < high
    assert 0.001 < means.min() < means.max() < 0.999


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_tiny_samples_and_outliers_give_finite_answers(kind, seed):
    data, estimator = trial(kind, count=40, seed=seed), begun(kind)
    data.x[30, 0], data.outcome[1:20:2] = 1e6, 0
    for count in range(41):
        means, spreads = estimator.fitted(data[:count]).predict(data.x)
        assert np.isfinite(means).all()
        assert (spreads > 0).all()


@pytest.mark.parametrize("kind", FAMILIES)
def test_imputing_everyone_again_halves_the_variance_and_moves_no_mean(kind):
    data = trial(kind)
    evidence = evidence_of(begun(kind), data, impute=True)
    before = evidence.model.predict(data.x)
    for x, arm in zip(data.x, data.arm, strict=True):
        evidence.enroll(x, arm)
    after = evidence.model.predict(data.x)
    np.testing.assert_allclose(after.means, before.means, atol=1e-7)
    np.testing.assert_allclose(after.spreads**2, before.spreads**2 / 2, rtol=1e-6)
