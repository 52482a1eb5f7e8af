from math import inf

import numpy as np
import pytest
from by_hand import arrivals, drive, evidence_of, randomized, setting_for
from hypothesis import given, settings
from hypothesis import strategies as st

from policies.everyone import Everyone
from policies.interval import CostAdjusted, Interval, MultiArm, Priority
from simtrial.contracts import Estimator, Prediction

quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32)
estimators = st.sampled_from(["linear", "kernel", "kernel-dr", "gp"])
widths = st.floats(0.1, 4)


class Fixed(Estimator):
    """Says the same of every patient: the arms' means, and a deviation for each that adds to the spread."""

    values: list[float]
    deviations: list[float]

    def fit(self, data):
        pass

    def predict(self, x):
        return Prediction(np.array([self.values]), np.add.outer(self.deviations, self.deviations)[None])


def decide(kind, values, deviations, delta=None, **options):
    policy = kind(estimator=Fixed(values=values, deviations=deviations), width=1, run_in=0, **options)
    policy = policy.begin(setting_for(arms=len(values), delta=delta))
    data = randomized(*arrivals(0, 12, arms=len(values)))
    return policy.decide(data.x[0], evidence_of(policy.new_estimator(), data))


@quick
@given(seeds, estimators, widths, st.integers(0, 40))
def test_without_cost_the_variations_decide_as_interval_does(seed, estimator, width, run_in):
    options, patients = {"estimator": estimator, "width": width, "run_in": run_in}, arrivals(seed, 70)
    expected = drive(Interval(**options), *patients).decisions
    for decision in expected:
        assert decision.probability == (decision.lower <= 0 <= decision.upper)
    for policy in (
        CostAdjusted(**options),
        Priority(inside=1, outside=0, **options),
        MultiArm(compare="top-two", **options),
        MultiArm(compare="closest-pair", **options),
    ):
        assert drive(policy, *patients, delta=(0, 0)).decisions == expected


@quick
@given(seeds, estimators, widths, st.integers(2, 4))
def test_priority_with_equal_chances_enrolls_as_everyone_does(seed, estimator, width, arms):
    patients = arrivals(seed, 60, arms=arms)
    policy = Priority(inside=1, outside=1, estimator=estimator, width=width, run_in=10)
    assert drive(policy, *patients).chances == drive(Everyone(), *patients).chances


@quick
@given(seeds, estimators, widths, widths, st.integers(2, 4), st.sampled_from(["top-two", "closest-pair"]))
def test_a_wider_interval_turns_away_nobody_more(seed, estimator, width, extra, arms, compare):
    setting = setting_for(arms=arms, delta=tuple(0.1 * arm for arm in range(arms)))
    narrow, wide = (
        MultiArm(estimator=estimator, width=each, compare=compare).begin(setting)
        for each in (width, width + extra)
    )
    evidence = evidence_of(narrow.new_estimator(), randomized(*arrivals(seed, 120, arms=arms)))
    for x in arrivals(seed + 1, 60)[0]:
        assert wide.decide(x, evidence).probability >= narrow.decide(x, evidence).probability


@quick
@given(seeds, estimators, st.floats(-1, 1), st.floats(0, 1))
def test_a_larger_cost_treats_nobody_more(seed, estimator, delta, extra):
    data, new = randomized(*arrivals(seed, 80)), arrivals(seed + 1, 200)[0]

    def treated(cost):
        policy = CostAdjusted(estimator=estimator).begin(setting_for(delta=(0, cost)))
        return (policy.rule(data).means(new) - policy.setting.costs).argmax(axis=1)

    assert (treated(delta + extra) <= treated(delta)).all()


def test_interval_ignores_the_cost_that_the_others_test_against():
    model = {"values": [1, 3], "deviations": [0.25, 0.25], "delta": (0, 2.5)}
    assert decide(Interval, **model)[:4] == (0, 2, 1.5, 2.5)
    for kind in (CostAdjusted, Priority, MultiArm):
        assert decide(kind, **model)[:4] == (1, 2, 1.5, 2.5)


def test_a_tie_between_losers_matters_only_to_closest_pair():
    model = {"values": [0, 0.25, 5], "deviations": [0.5] * 3}
    assert decide(MultiArm, **model)[:2] == (0, 4.75)
    assert decide(MultiArm, **model, compare="closest-pair")[:2] == (1, 0.25)


def test_a_little_known_third_arm_keeps_the_best_in_doubt():
    assert decide(MultiArm, [0, 1, 3], [4, 0.5, 0.5])[:2] == (1, 3)


def test_arms_costs_and_priority_combine():
    model = {"values": [0, 2, 5], "deviations": [0.25] * 3, "inside": 0.9, "outside": 0.3}
    assert decide(Priority, **model, delta=(0, 1, 4))[:2] == (0.9, 3)
    assert decide(Priority, **model, delta=(0, 1, 1)).probability == 0.3


@pytest.mark.parametrize(("run_in", "length"), [(None, 33), (12, 12), ("sqrt", 28), (0, 8)])
def test_run_in_counts_outcomes_and_lasts_until_the_model_can_be_fitted(run_in, length):
    trial = drive(Interval(estimator="linear", run_in=run_in), *arrivals(1, 50), lag=5, run_in=33)
    unbounded = [decision[:4] == (1, None, -inf, inf) for decision in trial.decisions]
    assert unbounded == [patient < length + 5 for patient in range(50)]


def test_cost_adjusted_needs_a_cost_though_zero_will_do():
    CostAdjusted().check(setting_for(delta=(0, 0)))
    with pytest.raises(ValueError, match="Set `delta`"):
        CostAdjusted().check(setting_for())


@pytest.mark.parametrize("run_in", [-1, 2.5, "root", True])
def test_refuses_a_senseless_run_in(run_in):
    with pytest.raises(ValueError, match="number"):
        Interval(run_in=run_in)
