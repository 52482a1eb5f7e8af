import numpy as np
import pytest
from by_hand import arrivals, drive, evidence_of, setting_for

from policies.minmaxpics import MinMaxPics
from simtrial.contracts import Data


def test_chances_follow_the_weights():
    # Below the cut: Δ = 2, σ = (1, 3), so W = 4. Above it: Δ = 4, σ = (1, 1), so W = 1/4.
    outcome = np.array([-1, 0, 1, -1, 2, 5, -1, 0, 1, 3, 4, 5], dtype=float)
    data = Data(np.repeat([[40.0], [70.0]], 6, axis=0), np.repeat([0, 1, 0, 1], 3), outcome, np.arange(12))
    policy = MinMaxPics(cuts={"x1": 65}, run_in=0).begin(setting_for(1))
    evidence = evidence_of(policy.new_estimator(), data)
    *_, below, above = (policy.decide(np.array([age]), evidence) for age in (40, 40, 40, 70))
    assert below.probability == 1
    assert below.arm_probabilities == pytest.approx([1 / 4, 3 / 4])
    assert above.probability == pytest.approx((0.25 / 0.25) / (4 / 0.75))
    assert above.arm_probabilities == pytest.approx([1 / 2, 1 / 2])


def test_the_rule_is_each_quadrants_better_arm():
    x, potential = arrivals(1, 600)
    trial = drive(MinMaxPics(), x, potential)
    np.testing.assert_array_equal(trial.policy.rule(trial.evidence.data).means(x).argmax(axis=1), x[:, 0] > 0)
    assert drive(MinMaxPics(), x, 1000 * potential + 3).chances == pytest.approx(trial.chances)


def test_floors_keep_every_chance_positive_when_outcomes_tie():
    x, potential = arrivals(2, 200)
    trial = drive(MinMaxPics(run_in=0), x, 1.0 * (potential > 1.2))
    assert 0 < min(trial.chances) < max(trial.chances) == 1
    assert all(min(decision.arm_probabilities) > 0 for decision in trial.decisions)


def test_refuses_another_estimator_and_an_unknown_cut():
    with pytest.raises(ValueError, match="Remove `estimator`"):
        MinMaxPics(estimator="gp")
    with pytest.raises(ValueError, match="Did you mean 'x1'"):
        MinMaxPics(cuts={"X1": 0}).check(setting_for())
