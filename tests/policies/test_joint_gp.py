"""The joint process against exact computations, and on effects whose truth is known."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from by_hand import arrivals, evidence_of, randomized, setting_for
from scipy.special import betaln, expit, gammaln, logsumexp
from scipy.stats import multivariate_normal, norm, qmc

from policies.estimators.joint_gp import JointGaussianProcess, prior
from policies.estimators.joint_gp.curves import CURVES, HILLS, LINE, WAVES, Basis
from policies.estimators.joint_gp.effects import effects_of
from policies.estimators.joint_gp.likelihood import least_squares
from policies.estimators.joint_gp.sampler import sample
from simtrial.contracts import BinaryOutcome, CountOutcome, Data


def fitted(data, arms=2, **setting):
    return JointGaussianProcess().begin(setting_for(data.x.shape[1], arms, **setting)).fitted(data)


def trial_of(contrast, seed, count=400, features=3, noise=0.5):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (count, features))
    control = x[:, 0] + noise * rng.standard_normal(count)
    return randomized(x, np.column_stack([control, control + contrast(x.T)]))


def evenly_spread(seed, pairs, features):
    """Sobol points, each once on each of two arms, which leave far less to chance than a random sample.

    Gives covariates between 0 and 1, and a stand-in for the generator that draws the outcomes.
    """
    points = qmc.Sobol(features + 1, rng=np.random.default_rng(seed)).random(pairs).repeat(2, axis=0)
    return points[:, 1:], SimpleNamespace(random=lambda shape: points[:, :1])


def hypotheses(effects, effect, terms, arm):
    """Each of an effect's states, as its chance, whether it is bent, its pattern, its size and its kernel."""
    yield 1.0, False, None, None, np.zeros((len(arm), len(arm)))
    for form in range(*effects.first_form[effect : effect + 2]):
        own = slice(*effects.first_term[form : form + 2])
        freed, triangle = np.linalg.qr(terms[:, effects.column[own]] * effects.loading[form, arm][:, None])
        kernel = (freed * np.diag(triangle) ** 2 * effects.variance[own]) @ freed.T
        for size, deviation in enumerate(prior.SIZES):
            yield effects.chance[form], effects.bent[form], effects.pattern[form], size, deviation**2 * kernel


def log_prior(states, expected):
    """Of the effects of one family: beta-binomial in presence, Dirichlet-multinomial in pattern and size."""
    present = np.array([state[2:4] for state in states if state[3] is not None], dtype=int).reshape(-1, 2)
    firm, found = prior.FIRMNESS, len(present)
    return (
        betaln(firm + found, firm * (len(states) / expected - 1) + len(states) - found)
        + sum(
            gammaln(firm * np.array(chances) + np.bincount(drawn, minlength=len(chances))).sum()
            - gammaln(firm + found)
            for chances, drawn in zip((prior.PATTERN_CHANCES, prior.SIZE_CHANCES), present.T, strict=True)
        )
        + sum(np.log(chance) for chance, *_ in states)
        + any(bent for _, bent, *_ in states) * np.log(prior.FIRST_BEND)
    )


@pytest.mark.parametrize("noise", [1.0, 0.0], ids=["known noise", "unknown noise"])
def test_the_sampler_agrees_with_summing_over_every_hypothesis(noise):
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""
    x = arrivals(1, 24)[0]
    arm = np.arange(24) // 12
    outcome = arm * (x[:, 0] + 2 * x[:, 0] ** 2 - 0.6) + np.random.default_rng(1).normal(size=24)
    # The two covariates' modifiers alone, which are few enough to enumerate.
    effects = effects_of((((0, 2),), ((1, 1),)), 2)
    chance = np.where(
        np.isin(np.repeat(range(6), np.diff(effects.first_form).astype(int)), [3, 5]), 1, 1e-300
    )
    effects = effects._replace(
        chance=effects.chance * chance, expected=effects.expected * [0.5, 0.5, *[1] * 6]
    )
    terms = Basis.of(x).terms(x, effects.factors)

    logs, fits, present = [], [], []
    for states in product(*(hypotheses(effects, effect, terms, arm) for effect in (3, 5))):
        kernel = states[0][-1] + states[1][-1]
        solved = np.linalg.solve(kernel + np.eye(24), outcome)
        if noise:
            log_likelihood = multivariate_normal(cov=kernel + np.eye(24)).logpdf(outcome)
        else:
            log_likelihood = -np.linalg.slogdet(kernel + np.eye(24))[1] / 2 - 12.5 * np.log(
                outcome @ solved + 0.1
            )
        logs.append(log_likelihood + log_prior(states, effects.expected[3]))
        fits.append(kernel @ solved)
        present.append([size is not None for *_, size, _ in states])
    posterior = np.exp(logs - logsumexp(logs))

    likelihood = least_squares(terms, arm, 2, outcome, np.ones(24), noise)
    draws = sample(effects, likelihood, 30_000, np.random.default_rng(2))
    np.testing.assert_allclose(draws.present.mean(axis=0)[[3, 5]], posterior @ present, atol=0.015)
    np.testing.assert_allclose(np.vecdot(terms, draws.weights.mean(axis=0)[arm]), posterior @ fits, atol=0.03)


@pytest.mark.parametrize("arms", [2, 3])
def test_further_patients_condition_the_joint_posterior_exactly(arms):
    data, new = randomized(*arrivals(1, 140, features=3, arms=arms)), arrivals(2, 20, features=3)[0]
    model, later = fitted(data[:120], arms), data[120:]
    means, loadings, noise = (each[np.arange(20), later.arm] for each in model.joint_posterior(later.x))
    before = model.joint_posterior(new)
    gain = np.linalg.solve(loadings @ loadings.T + np.diag(noise), loadings).T
    after = model.fitted(data).predict(new)
    # Outcomes are rounded to a millionth of their standard deviation.
    np.testing.assert_allclose(
        after.means, before.means + before.loadings @ gain @ (later.outcome - means), atol=1e-6
    )
    np.testing.assert_allclose(model.means(new), after.means)
    contrast = before.loadings[:, -1] - before.loadings[:, 0]
    np.testing.assert_allclose(
        after.spreads[:, 0, -1] ** 2, np.vecdot(contrast - contrast @ gain @ loadings, contrast)
    )


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(
    ("outcome", "family"),
    [(BinaryOutcome(), sm.families.Binomial()), (CountOutcome(zero_inflation=0.3), sm.families.Poisson())],
    ids=["binary", "zero-inflated count"],
)
def test_a_large_trial_gives_the_regression_on_the_outcomes_own_scale(outcome, family, sign):
    shares, rng = evenly_spread(3, 16384, 1)
    x = 2 * shares - 1
    data = randomized(x, sign * outcome.draw(outcome.scale.mean(x * [1.5, -1] + [-0.5, 0.5]), rng))
    design = np.column_stack([np.ones(len(x)), x, data.arm, data.arm * x[:, 0]])
    regression = sm.GLM(sign * data.outcome, design, family).fit(scale=outcome.scale.dispersion or "X2")
    new = np.linspace(-0.9, 0.9, 7)
    expected = regression.get_prediction(np.column_stack([new**0, new, new**0, new]))
    means, loadings, noise = fitted(data, outcome=outcome, sign=sign).joint_posterior(new[:, None])
    assert (np.abs(sign * means[:, 1] - expected.predicted) < expected.se).all()
    np.testing.assert_allclose(np.linalg.norm(loadings[:, 1], axis=1), expected.se, rtol=0.35)
    np.testing.assert_allclose(noise[:, 1], regression.scale * family.variance(expected.predicted), rtol=0.06)


def test_a_constant_odds_ratio_gives_most_benefit_at_middling_risk():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    shares, rng = evenly_spread(4, 2048, 3)
    x = norm.ppf(shares)
    data = randomized(x, BinaryOutcome().draw(expit(2 * x[:, [0]] + [-0.5, 0.5]), rng))
    new = np.outer([-2, 0, 2], [1, 0, 0])
    benefit = np.diff(fitted(data, outcome=BinaryOutcome()).means(new))[:, 0]
    np.testing.assert_allclose(benefit, expit(2 * new[:, 0] + 0.5) - expit(2 * new[:, 0] - 0.5), atol=0.05)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_faint_difference_is_drawn_towards_the_cost(sign):
    order = np.arange(400)
    # Risks of 0.4 and 0.45 in the better direction, which is one standard error apart.
    outcome = sign * (order // 2 < np.where(order % 2, 80 + sign * 10, 80))
    data = Data(np.zeros((400, 1)), order % 2, outcome, order)
    free, costly = (
        np.diff(fitted(data, outcome=BinaryOutcome(), sign=sign, delta=(0, cost)).means(data.x[:1])).item()
        for cost in (0, 0.1)
    )
    assert 0 < free < 0.05 < costly < 0.1


def test_a_cost_far_beyond_the_noise_moves_no_estimate():
    data = trial_of(lambda x: 0.0, 1, count=60)
    np.testing.assert_array_equal(fitted(data, delta=(0, 50)).means(data.x), fitted(data).means(data.x))


def test_sparse_counts_do_not_throw_a_running_model():
    rng, order = np.random.default_rng(3), np.arange(450)
    x = rng.normal(size=(450, 5))
    counts = rng.poisson(0.05 * np.exp(0.6 * x[:, 0]) * rng.exponential(size=450))
    data = Data(x, order % 2, 1.0 * counts, order)
    estimator = JointGaussianProcess().begin(setting_for(5, outcome=CountOutcome()))
    for known in range(50, 451, 10):
        model = estimator.fitted(data[:known])
    assert model.means(x).mean() == pytest.approx(counts.mean(), rel=0.5)


def test_steep_risks_do_not_throw_a_running_model():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    rng, order = np.random.default_rng(33), np.arange(450)
    x = rng.normal(size=(450, 5))
    risks = expit(2.5 * x[:, [0]] - 1)
    data = Data(x, order % 2, 1.0 * (rng.random(450) < risks[:, 0]), order)
    estimator = JointGaussianProcess().begin(setting_for(5, outcome=BinaryOutcome()))
    errors = [np.abs(estimator.fitted(data[:known]).means(x) - risks).mean() for known in range(50, 451, 10)]
    assert max(errors[5:]) < np.abs(risks - risks.mean()).mean()


@pytest.mark.parametrize("features", [2, 4])
def test_refuses_patients_with_another_number_of_features(features):
    with pytest.raises(ValueError, match="by 3 features"):
        fitted(trial_of(lambda x: x[1], 0, count=40)).means(np.zeros((1, features)))


def test_faint_modifiers_stay_in_play():
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""
    slopes = []
    for seed in range(10):
        # Each slope is 1.5 standard errors. Knowing their size, one would keep 0.7 of each.
        model = fitted(trial_of(lambda x: 0.13 * x.sum(axis=0), seed, features=6))
        slopes.append(np.diff(model.means(np.eye(6)) - model.means(np.zeros((1, 6)))))
    assert 0.35 * 0.13 < np.mean(slopes) < 0.13


def test_curves_are_standardized_and_no_more_than_a_covariates_values_allow():
    rng = np.random.default_rng(5)
    x = np.column_stack([rng.random(500), np.full(500, 0.1), rng.random(500) < 0.3, rng.integers(0, 3, 500)])
    curves = Basis.of(x)
    assert curves.degrees.tolist() == [len(WAVES), 0, 1, 2]
    first = curves.terms(x, np.outer(range(CURVES), [1, 0, 0]).astype(np.uintp))
    np.testing.assert_allclose(np.square(first).mean(axis=0), 1)
    np.testing.assert_allclose(first[:, LINE], (x[:, 0] - x[:, 0].mean()) / x[:, 0].std(), atol=1e-4)
    np.testing.assert_allclose(first[:, LINE : HILLS.start].mean(axis=0), 0, atol=1e-9)


SHAPES = {
    "step": (3, lambda x: np.where(x[1] > 0.3, 1.0, -1.0)),
    "wave": (3, lambda x: np.sin(7 * x[1])),
    "corner": (3, lambda x: np.where((x[1] > -0.4) & (x[2] > -0.4), 1.0, -1.0)),
    "off-centre bump": (3, lambda x: 3 * np.exp(-2.5 * ((x[1] - 0.3) ** 2 + (x[2] + 0.2) ** 2)) - 1),
    "bump in three": (3, lambda x: 3 * np.exp(-1.5 * np.square(x.T - [0.3, -0.2, 0.1]).sum(axis=1)) - 1),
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
    """Between seeds, each limit is over 3.4 SDs away: a chance of false alarm under 1 in 1,000."""

    def contrast(x):
        return 0.6 * np.sin(2.5 * x[1]) + 0.3 * x[0] * x[2]

    new, held = arrivals(8, 200, features=3)[0], []
    for seed in range(120):
        means, spreads = fitted(trial_of(contrast, seed, count=300)).predict(new)
        held.append(np.abs(means[:, 1] - means[:, 0] - contrast(new.T)) < norm.ppf(0.9) * spreads[:, 0, 1])
    assert np.mean(held) == pytest.approx(0.8, abs=0.1)


def test_with_nothing_to_tell_patients_apart_it_is_nearly_the_two_sample_comparison():
    noise = 0.76 * norm.ppf((np.arange(400) // 2 + 0.5) / 200)
    data = randomized(np.zeros((400, 3)), noise[:, None] + [0, 0.4])
    means, spreads = fitted(data).predict(data.x[:1])
    control, treated = data.outcome[data.arm == 0], data.outcome[data.arm == 1]
    assert means[0] == pytest.approx([control.mean(), treated.mean()], abs=0.04)
    assert spreads[0, 0, 1] == pytest.approx(np.sqrt((control.var() + treated.var()) / 200), rel=0.25)


def test_one_wild_covariate_value_leaves_the_rule_standing():
    """Between seeds, each limit is over 4 SDs away: a chance of false alarm under 1 in 1,000."""
    data = trial_of(lambda x: x[1], 10, count=1600)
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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("outcome", "values"),
    [
        (BinaryOutcome(), lambda data: data.x[:, 0] > 0),
        (BinaryOutcome(), lambda data: data.arm),
        (BinaryOutcome(), lambda data: data.order == 2),
        (CountOutcome(), lambda data: 1e6 * (data.order == 2)),
        (CountOutcome(), lambda data: np.rint(np.exp(6 + 6 * data.x[:, 0]))),
    ],
    ids=["separated", "separated by arm", "one event", "one huge count", "counts of every size"],
)
def test_awkward_events_give_means_in_their_range(outcome, values):
    data = randomized(*arrivals(11, 90, features=3))
    data = replace(data, outcome=1.0 * values(data))
    estimator = JointGaussianProcess().begin(setting_for(3, outcome=outcome))
    for count in (4, 5, 12, 80, 90):
        means, spreads = estimator.fitted(data[:count]).predict(data.x)
        assert 0 <= means.min() <= means.max() <= max(1, 10 * data.outcome.max())
        assert not np.isnan(spreads).any()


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
