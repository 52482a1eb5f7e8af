"""Weighted inference after selective enrollment. benchmarks/coverage_study.py measures coverage in full."""

import numpy as np
import pytest
from monte_carlo import (
    assert_drawn_from,
    assert_mean,
    assert_sample_mean,
    assert_standard_error,
    standard_error,
)
from scipy import stats
from small_studies import INTERVAL, of_kind, run, times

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
    """The chance of a false alarm is about 6 in 10,000."""
    trials = run(policy, patients=300, replicates=40, operations=operations).trials
    truth = 1.0  # The mean of 1 − x1 − x2.
    assert_sample_mean(trials["effect"], truth, detects=abs(trials["effect_unweighted"].mean() - truth))
    assert_standard_error(standard_error(trials, "effect").mean(), trials["effect"])


def test_no_effect_is_given_where_some_had_no_chance():
    results = run(INTERVAL, patients=150)
    assert results.trials[["effect", "effect_lower", "effect_upper"]].isna().all(axis=None)
    assert (results.events["enroll_probability"] == 0).any()
    assert "no chance" in results.trials["effect_note"][0]
    assert any("no chance" in note for note in results.notes)


def constant_means(**arms):
    return {"kind": "formula", "covariates": {"x": {"kind": "uniform", "low": 0, "high": 1}}, "arms": arms}


def test_each_arm_has_an_effect_in_the_outcomes_own_direction():
    """The chance of a false alarm is 2 in 10,000."""
    population = constant_means(none="10", low="8", high="5") | {"better": "lower"}
    operations = {"randomization": {"kind": "minimization", "ratio": [2, 1, 1]}}
    trial = run(population=population, patients=2000, delta={"high": 4}, operations=operations).trials.iloc[0]
    for column, truth in (("effect", -2), ("effect:high", -5)):
        assert_mean(trial[column], truth, sd=np.sqrt(1 / 1000 + 1 / 500))
    # Net of δ the low dose is best, and its value is given before δ.
    assert (trial["regret"], trial["value"], trial["share_treated"]) == (0, 8, 1)


def test_confirmatory_power_is_that_of_a_t_test():
    """The chance of a false alarm is at most 5 in 10,000."""
    # The rule is all but certain to treat everyone, which gains 0.5 standard deviations.
    keys = {"patients": 400, "replicates": 100, "confirmatory": {"patients": 64}}
    summary = run(population=constant_means(control="0", treated="0.5"), **keys).summary.iloc[0]
    power = stats.nct(62, 0.5 * np.sqrt(16)).sf(stats.t(62).ppf(0.975))
    assert_drawn_from(round(100 * summary["power"]), stats.binom(100, power), alpha=5e-4)


def two_kinds_of_site(positive, negative, **keys):
    covariates = {"x": {"kind": "uniform", "low": -1, "high": 1}}
    population = {"kind": "formula", "covariates": covariates, "arms": {"control": "0", "treated": "0.5 + x"}}
    sites = [positive | {"case_mix": "x > 0"}, negative | {"case_mix": "x < 0"}]
    return run(population=population, operations={"sites": sites}, **keys)


def test_the_true_effect_is_that_of_the_patients_screened_not_of_those_who_gave_up_waiting():
    """The chance of a false alarm is 1 in 10,000."""
    crowded = {"arrivals": "30 / month", "screeners": 1, "screening_time": 3, "patience": 7}
    results = two_kinds_of_site({"arrivals": "10 / month"}, crowded, patients=400)
    # The effect is 1 at the first site and 0 at the second.
    share = (of_kind(results.log("p"), "screened")["site"] == "site-1").mean()
    # The first site has a quarter of the arrivals, and about half of the screenings, with an SD of 0.02.
    assert share > 0.38
    assert_mean(results.trials["effect_true"], share, sd=np.sqrt((share**2 + (1 - share) ** 2) / 12 / 10_000))


class DropsLastArm(Policy):
    def decide(self, x, evidence):
        return Decision(1.0, arm_probabilities=[0.5, 0.5, 0] if evidence.randomized > 30 else [1 / 3] * 3)

    def traits(self):
        return Traits(picks_arms=True, several_arms=True)


def test_a_dropped_arm_empties_only_its_own_effect():
    """The chance of a false alarm is 1 in 10,000."""
    population = constant_means(none="0", kept="1", dropped="2")
    trial = run(DropsLastArm(estimator="linear"), population=population, patients=800).trials.iloc[0]
    assert_mean(trial["effect"], 1, sd=np.sqrt((30 * 6 + 770 * 4) / 800**2))
    assert np.isnan(trial["effect:dropped"])
    assert "'dropped'" in trial["effect_note"]


def test_dropout_that_depends_on_prognosis_confirms_no_rule_by_itself():
    """The chance of a false alarm is at most 5 in 10,000."""
    population = {"kind": "formula", "covariates": {"x": {"kind": "normal"}}, "arms": {"a": "x", "b": "x"}}
    dropout = {"a": 0.1, "b": "0.1 + 0.6 * (x < 0)"}
    keys = {"population": population, "operations": {"dropout": dropout}, "confirmatory": {"patients": 800}}
    # Unweighted, a rule that treats half the patients would be confirmed about half the time.
    confirmed = run(patients=20, replicates=60, **keys).trials["confirmed"]
    assert confirmed.sum() <= stats.binom(60, 0.025).isf(5e-4)


def test_dropout_at_a_rate_loses_that_share_in_that_time_and_is_weighted_for():
    """The chance of a false alarm is 3 in 10,000."""
    operations = {"dropout": {"treated": "40% / year"}, "outcome_delay": "2 years"}
    results = run(population=constant_means(control="3", treated="4"), patients=2000, operations=operations)
    log = results.log("p")
    lost_after = (times(log, "dropped_out") - times(log, "randomized")).dropna()
    assert_drawn_from(len(lost_after), stats.binom(1000, 1 - 0.6**2))
    assert_drawn_from((lost_after < 365.25).sum(), stats.binom(1000, 0.4))
    assert_mean(results.trials["effect"], 1, sd=np.sqrt(1 / 1000 + 1 / (1000 - len(lost_after))))


def test_a_percentage_is_a_share():
    one, other = (run(operations={"dropout": share}).trials for share in ("25%", 0.25))
    assert one["dropped_out"][0] == other["dropped_out"][0] > 0
