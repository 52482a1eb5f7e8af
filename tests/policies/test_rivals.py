"""`thompson`, `fevi` and `causal-bald`."""

import numpy as np
import pytest
from by_hand import arrivals, drive, evidence_of, randomized, setting_for
from scipy.stats import multivariate_normal, norm

from policies.causal_bald import CausalBald, scores
from policies.fevi import Fevi, KnowledgeGradient
from policies.thompson import Thompson
from simtrial.contracts import Estimator, Joint, Prediction


def joint(seed, patients, arms, factors=4):
    rng = np.random.default_rng(seed)
    return Joint(
        rng.normal(size=(patients, arms)),
        rng.normal(size=(patients, arms, factors)),
        rng.uniform(0.5, 2, (patients, arms)),
    )


def decision_on(belief, kind, costs=None, **options):
    class Believer(Estimator):
        def can_fit(self, data):
            return True

        def fit(self, data):
            pass

        def predict(self, x):
            return Prediction(belief.means, np.ones((1, arms, arms)))

        def joint_posterior(self, x):
            return belief

    arms = belief.means.shape[1]
    policy = kind(estimator=Believer(), run_in=0, **options).begin(setting_for(arms=arms, delta=costs))
    return policy.decide(np.zeros(2), evidence_of(policy.new_estimator(), randomized(*arrivals(0, 0))))


def chance_of_beating(belief, costs, arm, others):
    differences = belief.loadings[0, others] - belief.loadings[0, arm]
    net = belief.means[0] - costs
    return multivariate_normal(cov=differences @ differences.T, seed=0).cdf(net[arm] - net[others])


# The largest quasi-Monte Carlo error averages 0.005 with SD 0.003 over beliefs. False alarm: 1 in 10,000.
@pytest.mark.parametrize(("arms", "tolerance"), [(2, 1e-9), (3, 0.02), (4, 0.02)])
def test_thompson_gives_each_arm_its_chance_of_being_best_net_of_cost(arms, tolerance):
    belief, costs = joint(1, 1, arms), (0.0, 0.7, 0.2, -0.4)[:arms]
    expected = [chance_of_beating(belief, costs, a, np.delete(np.arange(arms), a)) for a in range(arms)]
    decision = decision_on(belief, Thompson, costs)
    assert decision.probability == 1
    assert decision.arm_probabilities == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("arms", [2, 4])
def test_top_two_matches_the_procedure_played_out(arms):
    belief, rng = joint(2, 1, arms), np.random.default_rng(3)
    first, further = belief.means[0] + rng.normal(size=(2, 100_000, 4)) @ belief.loadings[0].T
    further[np.arange(100_000), first.argmax(axis=1)] = -np.inf
    expected = np.bincount(np.concatenate([first, further]).argmax(axis=1)) / 200_000
    # The simulation's standard error, at most 0.0011, adds little to the above. False alarm: 1 in 10,000.
    assert decision_on(belief, Thompson, top_two=True).arm_probabilities == pytest.approx(expected, abs=0.02)


def test_a_hopeless_arm_has_no_chance_unless_there_is_a_floor():
    belief = Joint(np.array([[0.0, 5.0]]), np.array([[[0.0], [1.0]]]), np.ones((1, 2)))
    assert decision_on(belief, Thompson).arm_probabilities == [0, 1]
    decision = decision_on(belief, Thompson, floor=0.1)
    assert decision.arm_probabilities == pytest.approx([0.1, 0.9])
    assert decision[1:4] == pytest.approx((5, 5 - 1.96, 5 + 1.96))


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_fevi_matches_bayes_rule_integrated_over_the_outcome(arms):
    future, candidates, costs = joint(4, 6, arms), joint(5, 2, arms), np.linspace(0, 0.5, arms)
    # One future patient's last two arms are identical, and another's move in parallel.
    future.loadings[:2, -1] = future.loadings[:2, -2]
    future.means[0, -2:] = 1 + costs[-2:]
    z = np.linspace(-8, 8, 4001)
    expected = np.empty((2, arms))
    for at in np.ndindex(2, arms):
        loadings, noise = candidates.loadings[at], candidates.noise[at]
        surprises = z * np.sqrt(loadings @ loadings + noise)
        per_surprise = np.linalg.solve(np.eye(4) + np.outer(loadings, loadings) / noise, loadings / noise)
        after = future.means - costs + surprises[:, None, None] * (future.loadings @ per_surprise)
        best = np.trapezoid(after.max(axis=2).mean(axis=1) * norm.pdf(z), z)
        expected[at] = best - (future.means - costs).max(axis=1).mean()
    np.testing.assert_allclose(KnowledgeGradient(future, costs).gains(candidates), expected, atol=1e-5)


@pytest.mark.parametrize(("kind", "options"), [(Fevi, {}), (CausalBald, {"pick_arms": True})])
@pytest.mark.parametrize(
    ("deviations", "expected"), [([1, 2], [0, 1]), ([2, 1], [1, 0]), ([1, 1], [0.5] * 2)]
)
def test_the_less_known_arm_is_given(kind, options, deviations, expected):
    belief = Joint(np.array([[0.0, 0.3]]), np.diag(deviations)[None] * 1.0, np.ones((1, 2)))
    assert decision_on(belief, kind, **options).arm_probabilities == expected


def test_causal_bald_scores_from_an_ensemble():
    draws = np.random.default_rng(6).normal(size=(30, 5, 2)) @ [[1, 0.5], [0, 2]]
    control, treated = draws.var(axis=0, ddof=1).T
    contrast = np.diff(draws)[:, :, 0].var(axis=0, ddof=1)
    expected = np.column_stack([control * contrast / treated, treated * contrast / control])
    np.testing.assert_allclose(scores(Joint.from_draws(draws, 1.0)), expected)


@pytest.mark.parametrize("kind", [Thompson, Fevi, CausalBald])
def test_screening_meets_its_ratio_and_picks_the_patients_that_the_method_values(kind):
    x, potential = arrivals(7, 900)
    chances = np.array(drive(kind(estimator="linear", screen_ratio=3), x, potential).chances)
    assert len(x) / chances.sum() == pytest.approx(3, rel=0.1)
    assert chances.min() > 0
    # Unselected, both average 0.5.
    across, along = np.average(np.abs(x[200:]), axis=0, weights=chances[200:])
    # The boundary is x₁ = 0. Doubt lies on it, its ends pin it down, and a plane is vaguest at the corners.
    # Between seeds these have means 0.30, 0.67 and 0.66, and each limit in the test is over 4 SD away.
    # False alarm: 1 in 10,000.
    assert {Thompson: across < 0.42, Fevi: along > 0.59, CausalBald: min(across, along) > 0.6}[kind]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Fevi(estimator="kernel"), "needs a joint posterior"),
        (Thompson(estimator="glm", floor=0.4), "`floor`"),
    ],
)
def test_refusals(policy, message):
    with pytest.raises(ValueError, match=message):
        policy.check(setting_for(arms=3))
