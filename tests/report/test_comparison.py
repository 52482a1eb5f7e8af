"""The designs side by side, on stored results whose regrets are set by the test."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_studies import EVERYONE, run

import simtrial
from simtrial.planning.matching import Superiority
from simtrial.plots.view import View
from simtrial.report.comparison import overview, side_by_side
from simtrial.report.scale import against_single_arm


@pytest.fixture(scope="module")
def stored():
    return run(
        policies={"old": EVERYONE, "new": EVERYONE},
        replicates=5,
        patients=80,
        checkpoints=[20, 40],
        costs={"patient": 1000},
        confirmatory={"patients": 50},
    )


@pytest.fixture
def view_with(stored):
    def make(new, old=(0.4, 0.2, 0.1), replicates=5, checkpoints=(20, 40, 80)):
        results = simtrial.Results(stored.folder, copy.deepcopy(stored.manifest))
        curves = results.curves
        curves["regret"] = np.concatenate([np.tile(old, 5), np.resize(new, 15)])
        results.curves = curves[(curves["replicate"] < replicates) & curves["patients"].isin(checkpoints)]
        results.manifest["variants"][0]["study"]["checkpoints"] = list(checkpoints)
        return View.of(results, None)

    return make


def column(view, name):
    (table,) = side_by_side(view)
    return [row[table.headings.index(name)] for row in table.rows if row[1:]]


@pytest.mark.parametrize(
    ("curves", "verdict", "match", "quoted"),
    [
        # Regret falls as 1 / patients, and the reference ends at 0.1. A patient costs 1,000.
        ({"new": [0.15, 0.075, 0.0375]}, "BETTER", 30, ["30", "30,000", "80,000"]),
        ({"new": [0.05, 0.04, 0.03]}, "BETTER", -np.inf, ["20", "20,000"]),
        ({"new": [0.5, 0.4, 0.3]}, "WORSE", np.inf, ["0.300", "0.20"]),
        ({"new": [0.36, 0.18, 0.05, 0.36, 0.18, 0.15]}, "NO_DIFFERENCE", 72, ["72", "72,000"]),
        ({"new": [0.3, 0.2, 0.1]}, "NO_DIFFERENCE", None, ["80,000"]),
        ({"new": [0, 0, 0], "old": [0.1, 0, 0]}, "NO_DIFFERENCE", None, ["0", "80"]),
        ({"new": [0.15, 0.07, 0.03], "replicates": 1}, "TOO_FEW_REPLICATES", None, ["0.0300"]),
        ({"new": [0.15, 0.07, 0.03], "replicates": 4}, "TOO_FEW_REPLICATES", None, ["0.0300"]),
        ({"new": [0.15, 0.07, 0.03], "checkpoints": [80]}, "BETTER", None, ["0.0300", "0.070"]),
    ],
)
def test_each_comparison_has_its_verdict_and_its_figures_are_quoted(
    view_with, curves, verdict, match, quoted
):
    view = view_with(**curves)
    comparison = view.comparison("new")
    assert comparison.verdict is Superiority[verdict]
    assert comparison.has_match == (match is not None)
    if match is not None:
        assert comparison.match[0] == pytest.approx(match, rel=0.01)
    assert set(quoted) <= set(re.findall(r"\d+(?:[.,]\d+)*", " ".join(column(view, "new"))))


def test_a_passing_match_and_a_reference_that_stopped_improving_are_noticed(view_with):
    assert view_with([0.5, 0.05, 0.3]).comparison("new").ever_matched
    assert not view_with([0.5, 0.4, 0.3]).comparison("new").ever_matched
    flat = view_with([0.15, 0.07, 0.03], old=[0.1, 0.1, 0.1])
    assert flat.plateau == 20


def test_an_estimate_has_students_interval(view_with):
    regrets = np.array([0.04, 0.05, 0.06, 0.07, 0.08])
    view = view_with(np.outer(regrets, [4, 2, 1]))
    low, high = stats.ttest_1samp(regrets, 0).confidence_interval()
    assert f"0.0600 ({low:.4f} to {high:.4f})" in column(view, "new")


def test_an_overview_counts_each_design_at_its_match(view_with):
    views = [view_with(new) for new in ([0.125, 0.0625, 0.03], [0.3, 0.15, 0.075], [0.5, 0.4, 0.3])]

    def patients(table):
        return [row[table.headings.index("patients")] for row in table.rows]

    assert patients(overview(views)) == ["80", "25", "80", "60", "80", "over 80"]
    assert patients(overview(views, most_rows=5)) == ["25", "60", "80"]


@pytest.mark.parametrize(("better", "best_arm"), [("higher", "new"), ("lower", "usual")])
def test_a_replay_sets_the_rule_beside_the_best_single_arm(tmp_path, better, best_arm):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, 300), "arm": np.tile(["usual", "new"], 150)})
    table["y"] = (table["arm"] == "new") * (0.5 + 4 * table["x"]) + rng.normal(0, 0.3, 300)
    table.to_csv(tmp_path / "pilot.csv", index=False)
    population = {"kind": "table", "file": tmp_path / "pilot.csv", "arm": "arm", "outcome": "y", "folds": 2}
    results = run(population=population | {"covariates": ["x"], "better": better}, replicates=5)
    view = View.of(results, None)
    assert column(view, "all on new")[-2].startswith(f"{table['y'][table['arm'] == 'new'].mean():.4g} (")
    assert f"“{best_arm}”" in next(against_single_arm(view))
