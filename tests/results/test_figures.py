"""The summary and its notes, on trials whose figures are set by the test."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_studies import EVERYONE, run

from simtrial.results.monte_carlo import ninetieth_percentile
from simtrial.results.notes import notes_on
from simtrial.results.summary import summarize
from simtrial.results.text import comparison_html, comparison_text

COUNT = 2000


@pytest.fixture(scope="module")
def stored():
    arms = {"control": "0", "low": "x", "high": "-x"}
    population = {"kind": "formula", "covariates": {"x": "uniform"}, "arms": arms}
    return run(policies={"old": EVERYONE, "new": EVERYONE}, population=population, patients=30)


@pytest.fixture
def manifest(stored):
    return copy.deepcopy(stored.manifest) | {"format_version": 2}


@pytest.fixture
def trials(stored):
    return (
        stored.trials.loc[stored.trials.index.repeat(COUNT)]
        .assign(replicate=[*range(COUNT)] * 2)
        .reset_index(drop=True)
    )


def with_intervals(trials, truth, error=1.0):
    """Exact 95% intervals: the estimates are a normal distribution's quantiles."""
    estimate = truth + error * np.tile(stats.norm.ppf((np.arange(COUNT) + 0.5) / COUNT), 2)
    margin = stats.norm.ppf(0.975) * error
    return trials.assign(
        effect=estimate, effect_lower=estimate - margin, effect_upper=estimate + margin, effect_true=truth
    )


def new_row(manifest, trials):
    return summarize(manifest, trials, pd.DataFrame()).iloc[1]


def notes(manifest, trials):
    return " ".join(notes_on(manifest, trials))


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
@pytest.mark.parametrize("truth", [0, 0.5, -2.8])
def test_width_and_power_are_those_of_a_z_test(manifest, trials, better, sign, truth):
    manifest["variants"][0]["study"]["population"]["better"] = better
    row = new_row(manifest, with_intervals(trials, truth))
    power = stats.norm.cdf(sign * truth - 1.96)
    assert row[["effect_coverage", "effect_width", "effect_power"]].tolist() == pytest.approx(
        [0.95, 3.92, power], abs=0.001
    )
    assert row["effect_power_se"] == pytest.approx(np.sqrt(power * (1 - power) / COUNT), abs=0.0002)


@pytest.mark.parametrize(
    ("mixes", "version", "is_own"),
    [(["x > 0", "x < 0"], 2, True), (["x > 0", "x < 0"], 1, False), ([None], 2, False)],
)
def test_coverage_is_of_each_trials_own_truth_where_case_mixes_differ(
    manifest, trials, mixes, version, is_own
):
    manifest["format_version"] = version
    manifest["variants"][0]["study"]["operations"]["sites"] = [{"case_mix": mix} for mix in mixes]
    trials = with_intervals(trials, np.resize([-1, 1], len(trials)))
    pooled = stats.norm.cdf(0.96) - stats.norm.cdf(-2.96)
    assert new_row(manifest, trials)["effect_coverage"] == pytest.approx(
        0.95 if is_own else pooled, abs=0.002
    )
    assert ("the mix of patients that it screened" in notes(manifest, trials)) == is_own


@pytest.mark.parametrize("ratio", [1.9, 2.1])
def test_an_interval_over_twice_as_wide_gets_a_note(manifest, trials, ratio):
    trials = with_intervals(trials, 0, np.repeat([1, ratio], COUNT))
    assert ("new's interval for the average effect is over twice" in notes(manifest, trials)) == (ratio > 2)


@pytest.mark.parametrize("render", [comparison_text, comparison_html])
def test_width_and_budget_are_shown(manifest, trials, render):
    trials = with_intervals(trials, 0).assign(cost=np.tile(np.linspace(0, 5000, COUNT), 2))
    shown = render(manifest, summarize(manifest, trials, pd.DataFrame()), [])
    assert all(text in shown for text in ("3.9199", "9 trials in 10", "4,500 ± 34"))
    assert "0.0250 ± 0.0035" not in shown  # The interval's own power would pass for the test's.


@pytest.mark.parametrize("folds", [1, 5])
def test_the_ninetieth_percentiles_error_is_its_spread_over_studies(folds):
    rng, index = np.random.default_rng(0), np.arange(200).repeat(folds)
    draws = (rng.normal(size=200)[index] + 0.5 * rng.normal(size=len(index)) for _ in range(600))
    estimates, errors = np.transpose([ninetieth_percentile(pd.Series(each, index)) for each in draws])
    # Each tolerance is 3.4 standard errors or more beyond the small bias, so the chance of a false
    # alarm is under 1 in 1,000.
    assert estimates.mean() == pytest.approx(stats.norm.ppf(0.9, scale=np.hypot(1, 0.5)), abs=0.04)
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.15)


def test_a_difference_that_is_only_rounding_is_shown_as_zero(manifest, trials):
    trials["regret"] = np.repeat([0.1 + 0.2, 0.3], COUNT)
    assert "e-17" not in comparison_text(manifest, summarize(manifest, trials, pd.DataFrame()), [])


def test_a_dropped_arm_empties_its_own_effect_alone(manifest, trials):
    trials = with_intervals(trials, 0.5)
    lost = [f"effect{part}:high" for part in ("", "_lower", "_upper")]
    trials.loc[COUNT, lost] = np.nan
    trials["effect_note"] = pd.Series({COUNT: "it was dropped"})
    row = new_row(manifest, trials)
    assert row[["effect", "effect_coverage"]].tolist() == pytest.approx([0.5, 0.95])
    assert row[[f"effect{part}:high" for part in ("", "_coverage", "_width", "_power")]].isna().all()
    assert "new gives no estimate of the population's average effect of high where it was dropped" in notes(
        manifest, trials
    )


def test_a_policy_that_picks_arms_or_stops_runs_no_conventional_trial(manifest, trials):
    traits = manifest["variants"][0]["traits"]["new"]
    traits["adaptive"] = True
    assert "conventional ones" in notes(manifest, trials)
    assert "conventional ones" not in notes(manifest, trials.assign(stop_reason="policy"))
    traits["picks_arms"] = True
    assert "conventional ones" not in notes(manifest, trials)


def test_rules_that_agree_on_the_held_out_patients_have_no_error_of_zero(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, 100), "arm": np.tile(["control", "new"], 50)})
    table.assign(y=10 * (table["arm"] == "new") + rng.normal(size=100)).to_csv(tmp_path / "pilot.csv")
    population = {"kind": "table", "file": tmp_path / "pilot.csv", "arm": "arm", "outcome": "y"}
    results = run(policies={"a": EVERYONE, "b": EVERYONE}, population=population | {"covariates": ["x"]})
    errors = results.summary.set_index("policy")["value_difference_sampling_se"]
    assert errors.isna().to_dict() == {"a": False, "b": True, "all on control": False, "all on new": True}
    assert "[0]" not in repr(results)
    assert "[unknown]" in repr(results)

    # An unfinished replicate lacks some folds, and is left out.
    unfinished = summarize(results.manifest, results.trials.iloc[:-1], pd.DataFrame())
    assert unfinished["replicates"].tolist() == [1, 0]
