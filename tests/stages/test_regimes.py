"""The embedded regimes: their estimates, their test, and the planning of a trial that compares them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_drawn_from, assert_sample_mean, assert_share, standard_error
from scipy import stats
from small_studies import of_kind, run, study

import simtrial
from simtrial import InputError
from simtrial.planning.large_trial import LargeTrial
from simtrial.stats.regime_means import RegimeMeans
from simtrial.study.definition import plans_of

FOLDER = os.environ.get("SIMTRIAL_TRIAL_DATA", "")
# Half of those on the control respond, and 30% on the drug.
MEANS = {"control/a": 0.4, "control/b": 0.5, "drug/a": 0.49, "drug/b": 0.28}
POPULATION = {
    "kind": "formula",
    "covariates": {"x": {"kind": "uniform", "low": -1, "high": 1}},
    "visits": {"response": {"at": 28, "outcome": "binary", "arms": {"control": 0.5, "drug": 0.3}}},
    "arms": {"control": "0.6 + 0.1 * x", "drug": "0.7 + 0.1 * x"},
    "second": {
        "after": "response",
        "who": "response == 0",
        "arms": {"a": "0.2 + 0.2 * (first == 'drug') + 0.1 * x", "b": "0.4 - 0.3 * (first == 'drug')"},
    },
}


def keys_of(*regimes, outcome="normal", analysis=None, **keys):
    analysis = {"regimes": list(regimes)} | (analysis or {})
    usual = {"population": POPULATION | {"outcome": outcome}, "operations": {"outcome_delay": 84}}
    return usual | {"analysis": analysis, "rule": False} | keys


@pytest.mark.skipif(not FOLDER, reason="SIMTRIAL_TRIAL_DATA does not name the real trials' folder")
def test_the_codiacs_regimes_are_those_that_smartar_prints():
    rows = pd.read_csv(Path(FOLDER, "codiacs.csv"))
    columns, ones = (rows[name].to_numpy() for name in ("A1", "A2", "O2", "Y")), np.ones(len(rows))
    means = RegimeMeans(*columns, ones, ones / 2, np.empty((len(rows), 0)), len(rows))
    found = [means.of(first, second) for first in (0, 1) for second in (0, 1)]
    assert [each.mean for each in found] == pytest.approx([6.27, 7.76, 15.45, 8.24], abs=0.005)
    assert [each.error for each in found] == pytest.approx([1.11, 1.09, 6.03, 1.13], abs=0.005)


def test_a_regime_weights_those_on_its_second_arm_to_stand_for_all_who_were_randomized_again():
    results = run(**keys_of("drug/b", "drug/a"))
    log, trial = results.events, results.trials.iloc[0]
    ended = of_kind(log, "outcome").set_index("patient")
    second = of_kind(log, "randomized").query("stage == 2").set_index("patient")["arm"].reindex(ended.index)
    for name in MEANS:
        first, arm = name.split("/")
        outcome = ended["outcome"][ended["arm"] == first]
        filled = outcome.mask(second.notna(), outcome[second == arm].mean())
        assert trial[f"regime:{name}"] == pytest.approx(filled.mean())
    assert trial["estimate"] == pytest.approx(trial["regime:drug/a"] - trial["regime:drug/b"])


@pytest.mark.parametrize("outcome", ["normal", "binary"])
def test_the_estimates_are_unbiased_and_their_intervals_cover(outcome):
    """False alarm: 8 in 100,000 for each outcome."""
    regimes = ("drug/b", "drug/a", "control/b")
    results = run(**keys_of(*regimes, outcome=outcome, patients=200, replicates=40, keep_events=0))
    trials, summary = results.trials, results.summary.iloc[0]
    for name, mean in MEANS.items():
        assert_sample_mean(trials[f"regime:{name}"], mean, detects=0.13, alpha=1e-5)
        assert summary[f"regime:{name}"] == pytest.approx(trials[f"regime:{name}"].mean())
    for name, end in (("drug/a", ""), ("control/b", ":control/b")):
        truth = MEANS[name] - MEANS["drug/b"]
        assert summary[f"effect_true{end}"] == pytest.approx(truth, abs=0.001)
        z = (trials[f"effect{end}"] - truth) / standard_error(trials, "effect", end)
        assert_drawn_from(z @ z, stats.chi2(len(z)), 1e-5)
        assert_share(z.abs() < 1.96, 0.95, 1e-5)
        assert trials[f"rejected:{name}"].equals(trials[f"estimate_lower{end}"] > 0)


def test_the_variance_gives_the_power_that_seewald_and_others_print():
    """With 559 patients it is 0.801, if 40% respond and the regimes differ by 0.3."""
    mean = "0.3 * (first == 'drug')"
    population = POPULATION | {
        "visits": {"response": {"at": 28, "outcome": "binary", "arms": 0.4}},
        "arms": {"control": 0, "drug": 0.3},
        "second": POPULATION["second"] | {"arms": {"a": mean, "b": mean}},
    }
    trials = run(**keys_of("control/a", "drug/a", population=population, patients=20 * 559)).trials
    error = standard_error(trials, "estimate")[0] * np.sqrt(20)
    # The error's own is 1% of it, which is 0.008 in power. False alarm: 2 in 10,000.
    assert stats.norm.cdf(0.3 / error - 1.96) == pytest.approx(0.801, abs=0.03)


@pytest.mark.parametrize(
    ("outcome", "regimes", "margin"),
    [
        ("normal", ("drug/b", "drug/a"), None),
        ("normal", ("drug/b", "control/a"), 0.2),
        ("binary", ("drug/a", "control/a"), 0.1),
    ],
)
def test_the_null_of_a_plan_puts_the_regimes_at_the_margin(outcome, regimes, margin):
    """False alarm: 1 in 10,000 for each."""
    keys = keys_of(*regimes, outcome=outcome, analysis={"margin": margin}, patients=5000)
    (plan,) = plans_of(study(**keys))
    truth = LargeTrial(plan, plan.analyses[False])
    assert truth.effects == pytest.approx([MEANS[regimes[1]] - MEANS[regimes[0]]], abs=0.002)
    trial = run(**keys | {"population": truth.null_for("any").population}).trials.iloc[0]
    assert trial["effect_true"] == pytest.approx(-(margin or 0), abs=0.002)
    error = standard_error(trial, "effect")
    assert_drawn_from(trial["effect"], stats.norm(-(margin or 0), error))


def test_a_claim_about_who_benefits_is_not_sized(tmp_path):
    with pytest.raises(InputError, match="two stages"):
        simtrial.design(study(**keys_of(rule=True)), tmp_path, power=0.8, claim="gain", progress=False)
