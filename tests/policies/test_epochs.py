from math import log

import numpy as np
import pytest
from by_hand import arrivals, drive
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.epochs import Epochs
from policies.geometry import ACTIVE, intrinsic_dimension
from populations.scenarios import Scenario1, Scenario3, Scenario4, Scenario5


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    patients=st.integers(1, 200),
    band_constant=st.floats(0.02, 0.3),
    arms=st.integers(2, 3),
    lag=st.sampled_from([0, 30]),
    lose_every=st.sampled_from([None, 3]),
)
def test_active_sets_only_shrink_and_the_budget_holds(seed, patients, band_constant, arms, lag, lose_every):
    # The same 25 patients come again and again, so whoever is turned away must be so ever after.
    x, potential = arrivals(seed, 500, arms=arms)
    x[::2] = np.tile(x[:25], (10, 1))
    policy = Epochs(band_constant=band_constant)
    trial = drive(policy, x, potential, patients=patients, lag=lag, lose_every=lose_every)
    assert trial.evidence.randomized <= patients
    for first in range(0, 50, 2):
        assert (np.diff(trial.chances[first::50]) <= 0).all()
    assert np.isfinite(trial.policy.rule(trial.evidence.data).means(x)).all()


@pytest.fixture(scope="module")
def trial():
    return drive(Epochs(band_constant=0.1, dimension=2), *arrivals(1, 3000), patients=400)


def test_epochs_double_in_proportion_to_the_active_set(trial):
    x, start = arrivals(1, 3000)[0], 0
    assert len(trial.policy.closed) >= 3
    enrolled = np.flatnonzero(trial.chances)
    for number, epoch in enumerate(trial.policy.closed):
        screened = x[: enrolled[start - 1] + 1] if start else x
        share = np.mean(trial.policy.settling_epochs(screened) >= number)
        size = int(40 * 2**number * share)
        np.testing.assert_array_equal(epoch.patients, np.arange(start, start + size))
        start += size
    assert share < 0.8


def test_the_band_is_the_theorems(trial):
    unit = trial.evidence.data.outcome[:40].std()
    for number, epoch in enumerate(trial.policy.closed):
        size = 40 * 2**number
        bandwidth = ((log(400 / 0.05) + 2 * log(size)) / size) ** (1 / 4)
        assert epoch.band == pytest.approx(1.5 * 4 * 0.1 * unit * bandwidth)


def test_the_rule_is_frozen_outside_the_active_set(trial):
    data, new = trial.evidence.data, arrivals(2, 1000)[0]
    means, settled_by = trial.policy.rule(data).means(new), trial.policy.settling_epochs(new)
    assert len(set(settled_by)) > 2
    for number in set(settled_by) - {ACTIVE}:
        alone = trial.policy.new_estimator().fitted(data[trial.policy.closed[number].patients])
        np.testing.assert_allclose(means[settled_by == number], alone.means(new[settled_by == number]))


def test_an_interim_look_knows_nothing_of_later_patients(trial):
    x, potential = arrivals(1, 3000)
    until = np.flatnonzero(trial.chances)[129] + 1
    halted = drive(Epochs(band_constant=0.1, dimension=2), x[:until], potential[:until], patients=400)
    expected = halted.policy.rule(halted.evidence.data).means(x)
    np.testing.assert_array_equal(trial.policy.rule(trial.evidence.data[:130]).means(x), expected)


def test_stops_when_nobody_is_in_doubt_unless_the_cost_revives_it():
    x, potential = arrivals(3, 300)
    clear = potential + np.array([0, 20])
    trial = drive(Epochs(), x, clear, patients=100)
    assert (trial.evidence.randomized, trial.decisions[-1].stop) == (20, True)
    assert trial.policy.rule(trial.evidence.data).means(x).argmax(axis=1).all()
    assert drive(Epochs(), x, clear, patients=100, delta=(0, 20)).evidence.randomized == 100


def test_units_change_no_decision(trial):
    x, potential = arrivals(1, 3000)
    rescaled = drive(Epochs(band_constant=0.1, dimension=2), x * [365, 1], 1000 * potential + 5, patients=400)
    assert rescaled.chances == trial.chances


@pytest.mark.parametrize("count", [42, 400])
@pytest.mark.parametrize(
    ("scenario", "dimension"), [(Scenario1, 2), (Scenario3, 2), (Scenario4, 8), (Scenario5, 2)]
)
def test_intrinsic_dimension_of_the_scenarios(scenario, dimension, count):
    # Up to 2% of samples of 42 mislead, so three of five do with a chance of 1 in 10,000: the false alarm.
    rng = np.random.default_rng(0)
    found = [intrinsic_dimension(scenario().draw(count, rng).to_numpy()) for _ in range(5)]
    assert np.median(found) == dimension


def test_intrinsic_dimension_of_a_helix_and_of_a_point():
    turn = np.random.default_rng(0).uniform(0, 12, 400)
    assert intrinsic_dimension(np.column_stack([np.cos(turn), np.sin(turn), turn / 5])) == 1
    assert intrinsic_dimension(np.zeros((30, 3))) == 1
