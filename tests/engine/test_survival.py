"""Trials whose outcome is a time to an event: the truth, the times, and what is known when."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_drawn_from, assert_mean, assert_sample_mean, standard_error
from scipy import integrate, stats
from small_studies import EVERYONE, of_kind, run, study, times
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight, survdiff

from simtrial import Decision, Estimator, InputError, Policy, Prediction, SurvivalPopulation, Traits

MONTH = 30.4375


class TreatAll(Estimator):
    handles_censoring: ClassVar[bool] = True

    def fit(self, data):
        pass

    def predict(self, x):
        return Prediction(np.tile([0.0, 1.0], (len(x), 1)), np.ones((len(x), 2, 2)))


class Open(Policy):
    estimator: Estimator = TreatAll

    def decide(self, x, evidence):
        return Decision(1.0)

    def traits(self):
        return Traits(handles_censoring=True)


def population(control="0.05", treated="0.03", **outcome):
    return {
        "kind": "formula",
        "covariates": {"x": {"kind": "normal"}},
        "arms": {"control": control, "treated": treated},
        "outcome": {"kind": "survival", "per": "month", "horizon": "2 years"} | outcome,
    }


def followed(log):
    """Each patient's arm, months followed, and whether those ended in an event."""
    ends = log[log["event"].isin(["outcome", "censored", "dropped_out"])].set_index("patient")
    months = (ends["time"] - times(log, "randomized")) / MONTH
    return pd.DataFrame({"arm": ends["arm"], "months": months, "event": ends["event"] == "outcome"})


@pytest.mark.parametrize(
    ("keys", "survival"),
    [
        ({}, lambda t: np.exp(-0.03 * t)),
        (
            {"treated": ["0.08", "0", "0.02"], "changes": ["6 months", 10]},
            lambda t: np.exp(-0.08 * np.minimum(t, 6) - 0.02 * np.maximum(t - 10, 0)),
        ),
        ({"treated": "0.01", "shape": 1.5}, lambda t: np.exp(-0.01 * t**1.5)),
    ],
)
def test_the_truth_is_the_area_under_the_curve_that_the_times_follow(keys, survival):
    """The chance of a false alarm is at most 6 in 10,000."""
    results = run(Open(), population=population(**keys), patients=3000, operations={"dropout": "20% / year"})
    trial, treated = results.trials.iloc[0], followed(results.log("p")).query("arm == 'treated'")
    assert trial["value"] == pytest.approx(integrate.quad(survival, 0, 24, points=[6, 10])[0])
    curve = SurvfuncRight(treated["months"], treated["event"])
    # This is the Hall–Wellner band. Its width follows from Greenwood's variance, and from Kolmogorov's law.
    relative_variance = len(treated) * (curve.surv_prob_se / curve.surv_prob) ** 2
    band = stats.kstwobign.isf(1e-4) * curve.surv_prob * (1 + relative_variance) / np.sqrt(len(treated))
    assert (np.abs(curve.surv_prob - survival(curve.surv_times)) < band).all()
    assert treated["months"].max() == pytest.approx(24)
    assert standard_error(trial, "effect") < 0.5
    assert_mean(trial["effect"], trial["effect_true"], sd=standard_error(trial, "effect"))


def test_the_hazard_ratio_and_the_log_rank_test_are_the_usual_ones():
    results = run(Open(), population=population(), patients=300, operations={"follow_up": "3 years"})
    trial, ends = results.trials.iloc[0], followed(results.log("p"))
    treated = 1.0 * (ends[["arm"]] == "treated")
    fit = PHReg(ends["months"], treated, ends["event"]).fit()
    assert trial["events"] == ends["event"].sum()
    assert ends["months"].max() == pytest.approx(36)
    ours = trial[["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]]
    assert list(ours) == pytest.approx(np.exp([*fit.params, *fit.conf_int()[0]]), rel=1e-4)
    theirs = survdiff(ends["months"].round(6), ends["event"], ends["arm"])
    assert list(trial[["log_rank", "log_rank_p"]]) == pytest.approx(theirs)


class FavoursBenefit(Open):
    def decide(self, x, evidence):
        return Decision(1.0 if x[0] < 0 else 0.2)


def test_weights_recover_the_difference_of_restricted_means_under_selection_and_dropout():
    """The chance of a false alarm is 1 in 10,000."""
    keys = {"patients": 300, "replicates": 40, "operations": {"dropout": {"treated": "30% / year"}}}
    trials = run(FavoursBenefit(), population=population(treated="where(x < 0, 0.02, 0.1)"), **keys).trials
    low, high, control = -np.expm1(-24 * np.array([0.02, 0.1, 0.05])) / [0.02, 0.1, 0.05]
    truth = (low + high) / 2 - control
    # Five in six of those enrolled have the low hazard, which biases a plain comparison by 3.3 months.
    assert_sample_mean(trials["effect"], truth, detects=2)
    assert trials["effect_unweighted"].mean() > truth + 2
    assert trials["hazard_ratio"].isna().all()


@pytest.mark.parametrize("update_every", [1, 7, "8 weeks"])
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_a_policy_sees_time_at_risk_up_to_its_last_update_and_no_further(update_every, better):
    seen = []

    class Watches(Open):
        def decide(self, x, evidence):
            seen.append((evidence.day, evidence.data))
            return Decision(1.0)

    operations = {"update_every": update_every, "dropout": "30% / year", "sites": [{"arrivals": "2 / month"}]}
    log = run(Watches(), population=population() | {"better": better}, operations=operations).log("p")
    began = times(log, "randomized")
    ends, updates = followed(log).loc[began.index], of_kind(log, "model_updated")["time"]
    for day, data in seen:
        last_update = max(updates[updates <= day], default=0)
        known_to = {1: day, 7: last_update, "8 weeks": day // 56 * 56}[update_every]
        at_risk = ((known_to - began) / MONTH)[began < known_to]
        order = np.argsort(data.order)
        months = np.minimum(at_risk, ends["months"][at_risk.index])
        assert data.outcome[order] == pytest.approx(months.to_numpy() * (1 if better == "higher" else -1))
        had_event = ends["event"][at_risk.index] & (ends["months"][at_risk.index] <= at_risk + 1e-9)
        assert list(data.censored[order]) == list(~had_event)
    assert 0 < data.censored.sum() < len(data)


def test_confirmatory_power_is_that_of_a_test_of_restricted_means():
    """The chance of a false alarm is about 5 in 10,000."""

    def moments(hazard):
        mean = -np.expm1(-24 * hazard) / hazard
        return mean, 2 * (mean - 24 * np.exp(-24 * hazard)) / hazard - mean**2

    (control, treated), variances = zip(moments(0.05), moments(0.03), strict=True)
    power = stats.norm.sf(1.96 - (treated - control) / np.sqrt(sum(variances) / 80))
    keys = {"patients": 8, "replicates": 100, "confirmatory": {"patients": 160}}
    summary = run(Open(), population=population(), **keys).summary.iloc[0]
    assert_drawn_from(round(100 * summary["power"]), stats.binom(100, power), alpha=5e-4)


class Delayed(SurvivalPopulation):
    def outcome_kind(self):
        return {"kind": "survival", "per": "month", "horizon": "2 years", "changes": [6]}

    def draw(self, count, rng):
        return pd.DataFrame({"x": rng.standard_normal(count)})

    def hazards(self, patients):
        return {"control": 0.05, "treated": np.tile([0.05, 0.02], (len(patients), 1))}


def test_a_plug_in_gives_the_trial_that_its_formulas_would():
    ours = population(treated=["0.05", "0.02"], changes=[6])
    pd.testing.assert_frame_equal(*(run(Open(), population=each).trials for each in (Delayed(), ours)))


class Unaware(Policy):
    def decide(self, x, evidence):
        return Decision(1.0)


@pytest.mark.parametrize(
    ("policy", "keys", "message"),
    [
        (Unaware(estimator=TreatAll), {}, "policy .*censored"),
        (Open(estimator="linear"), {}, "estimator 'linear' .*censored"),
        (Open(), {"operations": {"follow_up": "1 year"}}, "ends before the horizon"),
        (Open(), {"operations": {"outcome_delay": 5}}, "Remove outcome_delay"),
        (Open(), {"operations": {"pending": "impute"}}, "pending.*time at risk"),
        (Open(), {"population": population(treated=["0.1", "0.2"])}, "lists 2 formulas"),
        (Open(), {"population": population(treated="0.1 * x")}, "hazard .*'treated' .* -"),
        (Open(), {"population": population(changes=[9, 3])}, "Put them in order"),
        (Open(), {"population": population(per="moth")}, "Did you mean 'month'"),
        (EVERYONE, {"population": "scenario-1", "operations": {"follow_up": 9}}, "set `outcome_delay`"),
    ],
)
def test_refusal(policy, keys, message):
    with pytest.raises(InputError, match=message):
        study(policy, **{"population": population()} | keys)
