"""Weighted inference after selective enrollment. benchmarks/coverage.py measures coverage in full."""

import numpy as np
import pytest
from scipy import stats
from small_studies import INTERVAL, run

from simtrial import Decision, Policy, Traits


class FavoursBenefit(Policy):
    def decide(self, x, evidence):
        return Decision(1.0 if x[0] < 0 else 0.2)


class PicksArms(Policy):
    def decide(self, x, evidence):
        return Decision(1.0, arm_probabilities=[0.2, 0.8] if x[0] > 0 else [0.8, 0.2])

    def traits(self):
        return Traits(picks_arms=True)


@pytest.mark.parametrize(
    ("policy", "operations"),
    [
        (
            FavoursBenefit(estimator="linear"),
            {"consent": 0.6, "randomization": {"kind": "blocks", "size": 2}},
        ),
        (PicksArms(estimator="linear"), {}),
        (INTERVAL | {"run_in": 999}, {"dropout": {"treated": "0.7 * (x1 > 0)"}}),
    ],
)
def test_weights_recover_the_effect_that_a_plain_difference_misses(policy, operations):
    trials = run(policy, patients=300, replicates=40, operations=operations).trials
    truth = 1.0  # The mean of 1 − x1 − x2.
    assert trials["effect"].mean() == pytest.approx(truth, abs=3.5 * trials["effect"].sem())
    assert abs(trials["effect_unweighted"].mean() - truth) > 6 * trials["effect_unweighted"].sem()
    claimed_error = ((trials["effect_upper"] - trials["effect_lower"]) / (2 * 1.96)).mean()
    assert claimed_error == pytest.approx(trials["effect"].std(), rel=0.35)


def test_no_effect_is_given_where_some_had_no_chance():
    results = run(INTERVAL, patients=150)
    assert results.trials[["effect", "effect_lower", "effect_upper"]].isna().all(axis=None)
    assert "no chance of enrollment" in " ".join(results.notes)


def constant_means(**arms):
    return {"kind": "formula", "covariates": {"x": {"kind": "uniform", "low": 0, "high": 1}}, "arms": arms}


def test_each_arm_has_an_effect_in_the_outcomes_own_direction():
    population = constant_means(none="10", low="8", high="5") | {"better": "lower"}
    operations = {"randomization": {"kind": "minimization", "ratio": [2, 1, 1]}}
    trial = run(population=population, patients=2000, delta={"high": 4}, operations=operations).trials.iloc[0]
    assert [trial["effect"], trial["effect:high"]] == pytest.approx([-2, -5], abs=0.2)
    # Net of δ the low dose is best, and its value is given before δ.
    assert (trial["regret"], trial["value"], trial["share_treated"]) == (0, 8, 1)


def test_confirmatory_power_is_that_of_a_t_test():
    # The rule is all but certain to treat everyone, which gains 0.5 standard deviations.
    keys = {"patients": 400, "replicates": 100, "confirmatory": {"patients": 64}}
    summary = run(population=constant_means(control="0", treated="0.5"), **keys).summary.iloc[0]
    power = stats.nct(62, 0.5 * np.sqrt(16)).sf(stats.t(62).ppf(0.975))
    assert summary["power"] == pytest.approx(power, abs=3 * summary["power_se"])
