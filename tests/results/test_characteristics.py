"""Operating characteristics and the rule's scale, on trials whose figures are set by the test."""

import copy

import numpy as np
import pandas as pd
import pytest
from small_studies import EVERYONE, run

from simtrial import InputError, plots
from simtrial.plots.view import View
from simtrial.report.advising.choice import advice_on
from simtrial.results.monte_carlo import standard_deviation
from simtrial.results.notes import notes_on
from simtrial.results.summary import summarize
from simtrial.results.text import comparison_tables

MONITOR = {"kind": "group-sequential", "looks": {"shares": [0.4, 0.7, 1]}}
ENDINGS = [("efficacy", 1)] * 10 + [("efficacy", 3)] * 50 + [("futility", 2)] * 15 + [("none", 3)] * 25


@pytest.fixture(scope="module")
def stored():
    arms = {"control": "0", "low": "x", "high": "3 + x"}
    return run(
        policies={"fixed": EVERYONE, "looking": EVERYONE | {"monitor": MONITOR}},
        population={"kind": "formula", "covariates": {"x": "uniform"}, "arms": arms},
        patients=120,
        checkpoints=[60],
        replicates=5,
    )


@pytest.fixture
def trials(stored):
    own = stored.trials[stored.trials["policy"] == "looking"].iloc[[0] * 100].reset_index(drop=True)
    conclusion, looks = zip(*ENDINGS, strict=True)
    own = own.assign(replicate=range(100), conclusion=conclusion, looks=looks)
    is_rejected = own["conclusion"] == "efficacy"
    return own.assign(
        **{"rejected": is_rejected, "rejected:high": is_rejected, "rejected:low": own["looks"] == 1}
    )


def row_of(manifest, trials):
    return summarize(manifest, trials, pd.DataFrame()).iloc[1]


def test_each_conclusion_and_hypothesis_has_its_share_and_error(stored, trials):
    row = row_of(stored.manifest, trials)
    shares = {
        "rejected": 0.6,
        "rejected:low": 0.1,
        "stopped_early": 0.25,
        "conclusion:efficacy": 0.6,
        "conclusion:efficacy:2": 0,
        "conclusion:efficacy:3": 0.5,
        "conclusion:futility:2": 0.15,
    }
    for name, share in shares.items():
        assert [row[name], row[f"{name}_se"]] == pytest.approx([share, np.sqrt(share * (1 - share) / 99)])


def test_the_table_has_a_row_for_each_look(stored, trials):
    tables = comparison_tables(
        summarize(stored.manifest, trials, pd.DataFrame()), stored.manifest["variants"][0]
    )
    table = next(each for each in tables if "look" in each.headings)
    assert table.headings[2:] == ["efficacy", "futility", "none"]
    assert [row[1:4] for row in table.rows[1:]] == [
        ["2", "0", "0.150 ± 0.036"],
        ["3", "0.500 ± 0.050", "0"],
        ["any", "0.600 ± 0.049", "0.150 ± 0.036"],
    ]


def test_a_trial_with_no_estimate_of_its_gain_claims_none(stored, trials):
    trials["gain_lower"] = np.resize([0.1, -0.1, np.nan, 0], 100)
    assert row_of(stored.manifest, trials)["gain_claimed"] == 0.25


def test_the_share_captured_is_a_ratio_of_means_with_the_error_of_one(stored, trials):
    rng = np.random.default_rng(0)
    single_arm = rng.gamma(4, 1, 100)
    trials = trials.assign(regret_single_arm=single_arm, regret=single_arm * rng.uniform(0, 0.6, 100))
    row, resamples = row_of(stored.manifest, trials), rng.integers(100, size=(4000, 100))
    ratios = trials["regret"].to_numpy()[resamples].sum(axis=1) / single_arm[resamples].sum(axis=1)
    assert row["captured"] == pytest.approx(1 - trials["regret"].sum() / single_arm.sum())
    # A bootstrap SD from 4,000 resamples errs by 1.1%, so the chance of a false alarm is under 1 in 1,000.
    assert row["captured_se"] == pytest.approx(ratios.std(), rel=0.05)


def test_a_standard_deviation_has_the_error_of_normal_theory():
    figures = pd.Series(np.random.default_rng(0).normal(9, 3, 80_000))
    # The error's own error is 0.6%, so the chance of a false alarm is under 1 in 1,000.
    assert standard_deviation(figures) == pytest.approx((3, 3 / np.sqrt(160_000)), rel=0.03)


def test_notes_warn_of_bias_checkpoints_and_missed_looks_but_not_of_planned_stops(stored, trials):
    notes = " ".join(stored.notes)
    assert "For looking, where interim results stop a trial" in notes
    assert "For looking, a checkpoint is no longer a shorter trial" in notes
    assert "stopped short" not in notes
    assert "could not reach" not in notes
    trials["missed_look"] = trials["conclusion"] == "futility"
    assert "15 of 100 trials could not reach a planned look" in " ".join(notes_on(stored.manifest, trials))
    assert row_of(stored.manifest, trials)["stopped_early"] == 0.1


def test_notes_say_when_a_rejection_is_the_controls_or_none_is_possible(stored, trials):
    won = trials.assign(**{"rejected:control": trials["looks"] == 1})
    assert "the control won in 10 of 100 trials" in " ".join(notes_on(stored.manifest, won))
    untested = trials.drop(columns=["rejected:low", "rejected:high"])
    assert "tests no hypothesis" in " ".join(notes_on(stored.manifest, untested))
    assert not any("control won" in note or "no hypothesis" in note for note in stored.notes)


def test_a_monitored_design_is_judged_as_planned(stored):
    assert not View.of(stored, None).comparison("looking").has_match
    assert advice_on(stored).job == "run as planned"
    bars = plots.conclusions(stored).axes[0].patches
    assert [bar.get_height() for bar in bars] == [1]  # An effect of three SDs stops every trial at once.


def test_only_monitored_trials_have_conclusions_to_plot():
    with pytest.raises(InputError, match="no monitor"):
        plots.conclusions(run())


def test_coverage_and_bias_are_of_each_replicates_own_truth_where_it_is_drawn(stored, trials):
    manifest, truth = copy.deepcopy(stored.manifest), np.linspace(-9, 9, 100)
    manifest["variants"][0]["truth_varies_by"] = ["replicate"]
    trials = trials.assign(
        effect_true=truth, effect=truth + 0.5, effect_lower=truth - 1, effect_upper=truth + 2
    )
    row = row_of(manifest, trials)
    assert row[["effect_coverage", "effect_bias", "effect_bias_se"]].tolist() == pytest.approx([1, 0.5, 0])
    assert "draws its own truth" in " ".join(notes_on(manifest, trials))


@pytest.mark.parametrize("is_uncertain", [False, True])
def test_the_manifest_says_whether_the_truth_is_drawn(tmp_path, is_uncertain):
    rng = np.random.default_rng(0)
    pilot = pd.DataFrame({"x": rng.normal(size=60), "arm": ["control", "new"] * 30, "y": rng.normal(size=60)})
    pilot.to_csv(tmp_path / "pilot.csv")
    keys = {"file": tmp_path / "pilot.csv", "arm": "arm", "outcome": "y", "covariates": ["x"]}
    results = run(population={"kind": "fitted", "uncertainty": is_uncertain} | keys)
    assert results.manifest["variants"][0]["truth_varies_by"] == ["replicate"] * is_uncertain
