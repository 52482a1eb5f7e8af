"""`frugal` keeps its screening budget, and spends it where the best arm is in doubt.

An adaptive trial's figures have no closed-form error. Each SD below is between trials on fresh seeds, and
each chance of false alarm is the normal tail beyond it.
"""

import os
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from by_hand import arrivals, drive, evidence_of, randomized, setting_for

from policies import acquisition
from policies.estimators.linear import Linear
from policies.frugal import Frugal
from policies.interval import Interval, Priority


def screened_for(offers, chances):
    return int(np.searchsorted(np.cumsum(chances), offers - 1e-9)) + 1


@pytest.mark.parametrize(
    ("ratio", "offers", "run_in", "lag"),
    [
        (1, 450, 50, 0),
        (1.3, 450, 50, 0),
        (4, 450, 50, 0),
        (16, 450, 50, 0),
        (4, 450, 50, 180),
        (4, 200, 40, 0),
        (4, 450, 0, 0),
    ],
)
def test_screens_the_set_number_for_each_offer(ratio, offers, run_in, lag):
    patients = arrivals(1, int(1.15 * ratio * offers))
    chances = drive(Frugal(screen_ratio=ratio, run_in=run_in), *patients, lag=lag).chances
    # The shortest trial is the noisiest, at 3.88 with SD 0.08. False alarm: 3 in 10,000 in all.
    assert screened_for(offers, chances) / offers == pytest.approx(ratio, rel=0.1)
    assert chances[:run_in] == [1] * run_in
    assert 0 < min(chances) <= max(chances) <= 1
    assert (min(chances) == 1) == (ratio == 1)


def test_the_default_ratio_holds_after_the_run_in_too():
    screened = [screened_for(450, drive(Frugal(), *arrivals(seed, 2000)).chances) for seed in range(4)]
    # The mean is 4.31 with SD 0.01, as the run-in is made up. False alarm: under 1 in a million.
    assert (np.mean(screened) - 50) / 400 == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_patients_who_tie_share_the_places(levels):
    x, potential = arrivals(2, 2100)
    categories = np.eye(levels)[((x[:, 0] + 1) / 2 * levels).astype(int)]
    chances = drive(Frugal(), categories, 1.0 * (potential > 0)).chances
    # The limits are over 10 SD away. False alarm: under 1 in a million.
    assert screened_for(450, chances) / 450 == pytest.approx(4, rel=0.1)


def test_declined_offers_count_as_offers():
    x, potential = arrivals(3, 1800)
    policy = Frugal().begin(setting_for())
    evidence = evidence_of(policy.new_estimator(), randomized(x[:0], potential[:0]))
    offers = 0
    for patient, coin in enumerate(np.random.default_rng(0).random(1800)):
        chance = policy.decide(x[patient], evidence).probability
        offers += chance
        if coin < 0.5 * chance:
            arm = evidence.randomized % 2
            evidence.observe(evidence.enroll(x[patient], arm), potential[patient, arm])
    # The limits are over 10 SD away. False alarm: under 1 in a million.
    assert 1800 / offers == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("arms", "delta", "boundaries"),
    [(2, None, [0]), (2, (0, 0.5), [0.5]), (3, (0, -0.5, 0), [-0.5, 0.5])],
)
def test_enrolls_near_the_boundaries_that_the_costs_set(arms, delta, boundaries):
    near, far = [], []
    # One trial may lean to one of two boundaries.
    for seed in range(4, 8):
        x, potential = arrivals(seed, 1800, arms=arms, noise=0.2)
        chances = np.array(drive(Frugal(), x, potential, delta=delta).chances)[900:]
        favour, distances = chances / chances.mean(), np.abs(x[900:, [0]] - boundaries)
        near.append([favour[close].mean() for close in (distances < 0.1).T])
        far.append(favour[distances.min(axis=1) > 0.3].mean())
    # Indifference gives 1 for both. Each limit is over 4 SD from the mean of four. False alarm: 1 in 10,000.
    assert np.mean(near, axis=0).min() > (2.5 if len(boundaries) == 1 else 1.5)
    assert np.mean(far) < 0.8


def test_logs_the_estimators_interval_once_the_run_in_is_over():
    x, potential = arrivals(5, 80)
    trial = drive(Frugal(), x[:51], potential[:51])
    assert trial.decisions[49][:4] == (1, None, -inf, inf)
    policy = Frugal().begin(setting_for())
    evidence = evidence_of(policy.new_estimator(), randomized(x[:50], potential[:50]))
    for patient in x[50:]:
        (means,), (spreads,) = evidence.model.predict(patient[None])
        expected = means[1] - means[0] + 1.96 * spreads[0, 1] * np.array([0, -1, 1])
        assert policy.decide(patient, evidence)[1:4] == pytest.approx(expected)


@pytest.mark.parametrize("awaited", [0, 30])
def test_what_a_patient_teaches_is_the_variance_that_their_outcome_removes(awaited, monkeypatch):
    monkeypatch.setattr(acquisition, "OWN_WEIGHT", 0.0)
    x, potential = arrivals(6, 100)
    data, setting = randomized(x, potential), setting_for(allocation=(1, 3))
    model, pending = Frugal().begin(setting).rule(data[:60]), data[60 : 60 + awaited]
    function = acquisition.AcquisitionFunction(model, x, pending, setting, pick_arms=False)

    def variances(belief):
        return np.square(np.diff(belief.joint(x).loadings, axis=1)).sum(axis=(1, 2))

    def outcome_variances(belief, patient):
        joint = belief.joint(x[[patient]])
        return (np.square(joint.loadings).sum(axis=2) + joint.noise)[0]

    now = model.posterior
    stakes = np.exp(-0.5 * np.diff(now.means(x))[:, 0] ** 2 / variances(now)) / np.sqrt(variances(now))
    soon = now.updated(pending)
    for patient in range(90, 100):
        twins = randomized(x[[patient] * 2], potential[[patient] * 2])
        removed = [(variances(soon) - variances(soon.updated(twins[[arm]]))) @ stakes for arm in (0, 1)]
        # The policy takes the outcome's variance as it stands now, before the awaited outcomes lessen it.
        removed *= outcome_variances(soon, patient) / outcome_variances(now, patient)
        assert function.evaluate(x[patient]).worth == pytest.approx(np.dot(removed, [0.25, 0.75]), 1e-5)


def test_keeps_its_places_for_the_least_typical_while_the_first_outcomes_are_awaited():
    x, potential = arrivals(11, 450)
    chances = drive(Frugal(), x, potential, lag=400).chances
    # Indifference gives 0.5, and the limit is 6 SD below the mean.
    assert np.average(np.abs(x[50:]), 0, chances[50:]).min() > 0.55
    assert chances[:50] == [1] * 50
    # The run-in owes 147 screenings, of which exp(−75 / 60) are unpaid after 75 more offers.
    # That leaves (450 + 42) / 3.94 = 125 offers, with SD 4.6. False alarm: 1 in 10,000.
    assert sum(chances) == pytest.approx(125, abs=18)


@pytest.mark.parametrize("by_lot", [0, 0.2, 1])
def test_by_lot_sets_everyones_least_chance(by_lot):
    policy = Frugal(by_lot=by_lot)
    chances = np.array(drive(policy, *arrivals(12, 1800)).chances)[900:]
    assert chances.min() == pytest.approx(by_lot / 4, abs=0.01)
    # Pacing aims 2% under its target, so a few offers go by worth even when `by_lot` is 1.
    # The share's SD is at most 0.005. False alarm: under 1 in a million.
    assert chances.min() / chances.mean() == pytest.approx(by_lot, abs=0.04)
    assert chances.max() == 1 or by_lot == 1
    assert policy.traits().positive_chance == (by_lot > 0)


def test_picks_the_arms_that_are_still_in_contention():
    x, potential = arrivals(13, 900, arms=3)
    policy = Frugal(pick_arms=True)
    decisions = drive(policy, x, potential - [0, 5, 0]).decisions
    chances = np.array([decision.arm_probabilities for decision in decisions[500:]])
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    # The hopeless arm keeps only its third of the tenth that is spread evenly, whoever the patient is.
    # The contenders' limits are 3.8 and 4 SD below their means. False alarm: 1 in 10,000.
    for group, least in [(np.abs(x[500:, 0]) < 0.05, 0.05), (np.abs(x[500:, 0]) > 0.5, 0.2)]:
        assert np.median(chances[group, 1]) == pytest.approx(1 / 30, rel=0.2)
        assert chances[group][:, [0, 2]].mean(axis=0).min() > least
    assert policy.traits().picks_arms
    assert drive(Frugal(), x[:60], potential[:60]).decisions[-1].arm_probabilities is None


def test_picks_the_arm_of_which_least_is_known():
    x, potential = arrivals(15, 100)
    data, setting = randomized(x, 0 * potential + potential[:, [0]]), setting_for()
    model = Frugal(estimator="linear").begin(setting).rule(data[(data.arm == 0) | (data.order < 20)])
    function = acquisition.AcquisitionFunction(model, x, data[:0], setting, pick_arms=True)
    # With a fifth of the control's patients, the other arm has most of the contrast's variance.
    # The limit is over 10 SD away. False alarm: under 1 in a million.
    assert min(function.evaluate(patient).arm_chances[1] for patient in x) > 0.5


def test_the_closest_rival_is_found_even_where_no_arm_is_in_doubt():
    x, _ = arrivals(16, 150)
    means = np.array([-50.0, 0.0, 12.0])
    potential = means + np.random.default_rng(16).normal(size=(150, 3))
    data, setting = randomized(x, potential), setting_for(arms=3)
    model = Frugal(estimator="linear").begin(setting).rule(data)
    value = acquisition.AcquisitionFunction(model, x, data[:0], setting, pick_arms=True).evaluate(
        x.mean(axis=0)
    )
    # The lead's standard error is √(2 / 50) = 0.2. False alarm: 1 in a million.
    assert value.lead == pytest.approx(12, abs=1)
    assert value.arm_chances[0] == pytest.approx(acquisition.SPREAD_EVENLY / 3)


BOOTSTRAP = {"kind": "sklearn", "regressor": "LinearRegression", "members": 8}


@pytest.mark.parametrize("estimator", ["linear", "glm", "gp", BOOTSTRAP], ids=str)
def test_finds_the_boundary_with_any_estimator_that_has_a_joint_posterior(estimator):
    x, potential = arrivals(14, 300, noise=0.2)
    policy = Frugal(estimator=estimator, screen_ratio=3, run_in=60)
    policy.check(setting_for())
    chances, distances = np.array(drive(policy, x, potential).chances)[60:], np.abs(x[60:, 0])
    # The log of the ratio averages 1.3 with SD 0.25, or from only 8 bootstrap draws 1.1 with SD 0.3.
    # False alarm: 4 in 10,000 in all.
    least = 1.01 if estimator is BOOTSTRAP else 1.5
    assert chances[distances < 0.2].mean() > least * chances[distances > 0.5].mean()


def test_equal_outcomes_keep_the_trial_open_to_everyone():
    x, potential = arrivals(7, 120)
    assert drive(Frugal(), x, 0 * potential).chances == [1] * 120


def test_neither_the_seed_nor_the_planned_size_moves_a_chance():
    x, potential = arrivals(8, 200)
    chances = []
    for seed, patients in [(1, 100), (2, 5000)]:
        policy = Frugal().begin(setting_for(patients=patients), seed)
        evidence = evidence_of(policy.new_estimator(), randomized(x[:50], potential[:50]))
        chances.append([policy.decide(patient, evidence) for patient in x])
    assert chances[0] == chances[1]


def assert_units_change_no_decision(x, potential):
    policy, units = Frugal(run_in=30), np.resize([365.25, 0.001, 1], x.shape[1])
    chances = drive(policy, x, potential, delta=(0, 0.1)).chances
    assert min(chances) < 0.1
    again = drive(policy, x * units + 32, 1000 * potential - 1e5, delta=(0, 100)).chances
    np.testing.assert_allclose(again, chances, atol=1e-9)


def test_units_change_no_decision():
    x, potential = arrivals(9, 700, features=4)
    x[:, 0], x[:, 2], x[:, 3] = np.round(60 + 20 * x[:, 0]), x[:, 2] > 0.5, np.exp(3 * x[:, 3])
    assert_units_change_no_decision(x, potential)


@pytest.mark.skipif("SIMTRIAL_TRIAL_DATA" not in os.environ, reason="SIMTRIAL_TRIAL_DATA is not set")
def test_units_change_no_decision_on_a_real_trial():
    table = pd.read_csv(Path(os.environ["SIMTRIAL_TRIAL_DATA"]) / "actg175.txt", sep=r"\s+")
    x = table[["age", "wtkg", "karnof", "cd40", "cd80", "gender"]].to_numpy(float)
    assert_units_change_no_decision(x, table[["cd420", "cd420"]].to_numpy(float))


def test_refuses_a_joint_posterior_with_one_noise_for_all_patients():
    class OneNoise(Linear):
        def joint_posterior(self, x):
            joint = super().joint_posterior(x)
            return joint._replace(noise=joint.noise[:1])

    with pytest.raises(ValueError, match="patients by 2 arms"):
        drive(Frugal(estimator=OneNoise()), *arrivals(1, 60))


def test_refuses_an_estimator_without_a_joint_posterior():
    with pytest.raises(ValueError, match="needs a joint posterior"):
        Frugal(estimator="kernel").check(setting_for())


@pytest.mark.parametrize("policy", [Interval, Priority])
def test_its_estimator_serves_the_published_policies(policy):
    x, potential = arrivals(10, 400)
    chances = np.array(drive(policy(estimator="joint-gp"), x, potential).chances)[200:]
    distances = np.abs(x[200:, 0])
    # Those in doubt lie 0.14 from the boundary with SD 0.04, and others 0.5. False alarm: under 1 in 10,000.
    assert distances[chances == 1].mean() < 0.35
    assert np.mean(chances[distances > 0.7] == 1) < 0.2
