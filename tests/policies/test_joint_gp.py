"""The joint process against exact computations, and on effects whose truth is known."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from by_hand import arrivals, evidence_of, randomized, setting_for
from scipy.stats import multivariate_normal, norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct

from policies.estimators.joint_gp import JointGaussianProcess, prior, search
from policies.estimators.joint_gp.curves import DEGREES, Curves
from policies.estimators.joint_gp.effects import HYPOTHESES, Effect, Kind


def fitted(data, arms=2):
    return JointGaussianProcess().begin(setting_for(data.x.shape[1], arms)).fitted(data)


def trial_of(contrast, seed, count=400, features=3, noise=0.5):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (count, features))
    control = x[:, 0] + noise * rng.standard_normal(count)
    return randomized(x, np.column_stack([control, control + contrast(x.T)]))


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize("later", [0, 1, 25], ids="{} added later".format)
def test_is_scikit_learns_exact_process_under_the_kernel_it_chose(arms, later):
    x, potential = arrivals(1, 120 + later, features=3, arms=arms)
    data = randomized(x, 50 + 10 * (potential + np.sin(4 * x[:, [2]])))
    model = fitted(data[:120], arms)
    terms = model.posterior.terms
    belief = model.fitted(data).posterior
    assert belief.terms is terms

    new = arrivals(2, 20, features=3)[0]
    seen = belief.basis(data.x) * terms.loadings[data.arm]
    asked = np.vstack([belief.basis(new) * loading for loading in terms.loadings])
    root = np.sqrt(terms.variances * terms.noise)
    exact = GaussianProcessRegressor(DotProduct(0, "fixed"), alpha=terms.noise, optimizer=None)
    exact.fit(seen * root, belief.scaling.outcomes(data.outcome) - seen @ terms.means)
    centre, covariance = exact.predict(asked * root, return_cov=True)

    means, spreads = model.predict(new)
    np.testing.assert_allclose(means.T.ravel(), belief.scaling.restore(centre + asked @ terms.means))
    np.testing.assert_allclose(model.means(new), means)
    for a, b in product(range(arms), repeat=2):
        contrast = np.kron(np.eye(arms)[b] - np.eye(arms)[a], np.eye(20))
        expected = belief.scaling.outcome_unit * np.sqrt(np.diag(contrast @ covariance @ contrast.T))
        np.testing.assert_allclose(spreads[:, a, b], expected, rtol=1e-6)


def test_a_hypothesis_is_scored_by_the_exact_marginal_likelihood():
    rng = np.random.default_rng(3)
    term, others, outcome = rng.normal(size=30), rng.normal(size=(30, 4)), rng.normal(size=30)
    rest, variances = np.eye(30) + others @ others.T, np.array([0.0, 0.01, 0.5, 20.0])
    exact = [multivariate_normal(cov=rest + v * np.outer(term, term)).logpdf(outcome) for v in variances]
    precision, pull = term @ np.linalg.solve(rest, np.column_stack([term, outcome]))
    scores, _ = search._hypotheses(variances, np.array(precision), np.array(pull**2))
    np.testing.assert_allclose(scores, np.array(exact) - exact[0], atol=1e-9)


def test_chances_of_hypotheses_are_those_of_summing_over_the_whole_prior():
    # With two covariates, both are taken as relevant, and heredity plays no part.
    effects = [Effect(Kind.SLOPE, (0,)), Effect(Kind.SLOPE, (1,)), Effect(Kind.BEND, (0,))]
    log_likelihood = np.random.default_rng(4).normal(0, 1.5, (3, 1, HYPOTHESES))
    shares, odds, regime_priors = prior._regimes()
    only_absent = np.eye(len(shares))[0]

    def given(kind):
        return np.column_stack([np.ones(len(shares)), odds[kind, :, None] * shares]) / (
            1 + odds[kind, :, None]
        )

    joint = 0
    for scope, chance in enumerate(prior._NOTHING_SLOPES_ANYTHING):
        slopes = regime_priors[Kind.SLOPE] if scope >= 1 else only_absent
        bends = regime_priors[Kind.BEND] if scope == 2 else only_absent
        slope, bend = given(Kind.SLOPE), given(Kind.BEND)
        joint += chance * np.einsum("r,ra,rb,s,sc->abc", slopes, slope, slope, bends, bend)
    joint *= np.einsum("a,b,c->abc", *np.exp(log_likelihood[:, 0]))
    expected = [joint.sum(axis=others) / joint.sum() for others in [(1, 2), (0, 2), (0, 1)]]
    np.testing.assert_allclose(prior.Beliefs(effects, 1).weigh(log_likelihood)[:, 0], expected)


def test_curves_are_orthonormal_and_no_more_than_a_covariates_values_allow():
    rng = np.random.default_rng(5)
    x = np.column_stack([rng.random(500), np.full(500, 0.1), rng.random(500) < 0.3, rng.integers(0, 3, 500)])
    curves = Curves(x)
    assert curves.usable.sum(axis=1).tolist() == [DEGREES + 1, 1, 2, 3]
    first = curves(x)[:, : DEGREES + 1]
    np.testing.assert_allclose(first.T @ first / 500, np.eye(DEGREES + 1), atol=0.06)
    np.testing.assert_allclose(first[:, 1], (x[:, 0] - x[:, 0].mean()) / x[:, 0].std(), atol=1e-4)


SHAPES = {
    "step": (3, lambda x: np.where(x[1] > 0.3, 1.0, -1.0)),
    "wave": (3, lambda x: np.sin(7 * x[1])),
    "corner": (3, lambda x: np.where((x[1] > -0.4) & (x[2] > -0.4), 1.0, -1.0)),
    "product of three": (3, lambda x: 4 * x[0] * x[1] * x[2]),
    "product with no main effects, among 30": (30, lambda x: 3 * x[11] * x[23]),
    "two among 120": (120, lambda x: x[70] + 2 * x[101] ** 2 - 0.7),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_learns_whom_to_treat(shape):
    features, contrast = SHAPES[shape]
    new = np.random.default_rng(7).uniform(-1, 1, (2000, features))
    treats = fitted(trial_of(contrast, 6, features=features)).means(new).argmax(axis=1) == 1
    truth = contrast(new.T)
    tossing_a_coin = np.abs(truth).mean() / 2
    assert np.mean(np.abs(truth) * (treats != (truth > 0))) < 0.12 * tossing_a_coin


def test_intervals_hold_a_smooth_contrast_about_as_often_as_they_claim():
    def contrast(x):
        return 0.6 * np.sin(2.5 * x[1]) + 0.3 * x[0] * x[2]

    new, held = arrivals(8, 200, features=3)[0], []
    for seed in range(30):
        means, spreads = fitted(trial_of(contrast, seed, count=300)).predict(new)
        held.append(np.abs(means[:, 1] - means[:, 0] - contrast(new.T)) < norm.ppf(0.9) * spreads[:, 0, 1])
    assert np.mean(held) == pytest.approx(0.8, abs=0.1)


def test_with_nothing_to_tell_patients_apart_it_is_the_two_sample_comparison():
    data = trial_of(lambda x: 0.4, 9)
    means, spreads = fitted(replace(data, x=0 * data.x)).predict(data.x[:1])
    control, treated = data.outcome[data.arm == 0], data.outcome[data.arm == 1]
    assert means[0] == pytest.approx([control.mean(), treated.mean()], abs=1e-4)
    assert spreads[0, 0, 1] == pytest.approx(np.sqrt((control.var() + treated.var()) / 200), rel=0.01)


def test_one_wild_covariate_value_leaves_the_rule_standing():
    data = trial_of(lambda x: x[1], 10)
    x = data.x.copy()
    x[7, 1] = 1e9
    treats = fitted(replace(data, x=x)).means(data.x).argmax(axis=1) == 1
    assert np.mean(treats == (data.x[:, 1] > 0)) > 0.9


AWKWARD = {
    "constant feature": lambda x, y: (x * [0, 1, 1] + 0.1, y),
    "duplicated feature": lambda x, y: (x[:, [0, 0, 0]], y),
    "one feature": lambda x, y: (x[:, :1], y),
    "categories only": lambda x, y: (np.eye(3)[x.argmax(axis=1)], y),
    "a level seen once": lambda x, y: (1.0 * (x == x.max(axis=0)), y),
    "mostly zeros": lambda x, y: (np.maximum(x - 0.7, 0), y),
    "long tails": lambda x, y: (np.exp(25 * x), np.exp(5 * y)),
    "equal outcomes": lambda x, y: (x, 0 * y + 0.1),
    "one event": lambda x, y: (x, 1.0 * (y == y.max())),
    "no noise": lambda x, y: (x, x[:, 0]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_no_nan(case):
    data = randomized(*arrivals(11, 90, features=3))
    x, outcome = AWKWARD[case](data.x, data.outcome)
    data = replace(data, x=x, outcome=outcome)
    estimator = JointGaussianProcess().begin(setting_for(x.shape[1]))
    for count in (0, 4, 5, 12, 80, 90):
        means, spreads = estimator.fitted(data[:count]).predict(np.vstack([x, x + 1e6, -x]))
        assert np.isfinite(means).all()
        assert (spreads[:, 0, 1] > 0).all()


def test_pending_patients_narrow_the_spread_and_move_nothing_else():
    estimator = JointGaussianProcess().begin(setting_for())
    evidence = evidence_of(estimator, randomized(*arrivals(12, 60)), impute=True)
    here_and_far = np.array([[0.9, 0.9], [-0.9, -0.9]])
    before = evidence.model.predict(here_and_far)
    orders = [evidence.enroll(here_and_far[0], arm % 2) for arm in range(300)]
    after = evidence.model.predict(here_and_far)
    here, far = after.spreads[:, 0, 1] / before.spreads[:, 0, 1]
    assert here < 0.3 < far <= 1
    np.testing.assert_allclose(after.means, before.means, atol=1e-5)
    for order in orders:
        evidence.lose(order)
    np.testing.assert_array_equal(evidence.model.predict(here_and_far).spreads, before.spreads)
