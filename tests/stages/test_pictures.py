"""What a two-stage run stores and draws of its paths, and of its rule's second part."""

import pandas as pd
import pytest

import simtrial
from simtrial import plots

POPULATION = {
    "kind": "formula",
    "outcome": {"kind": "normal", "sd": 0.3},
    "covariates": {"idle": "normal", "x": "normal"},
    "visits": {"week4": {"at": 28, "arms": "0", "outcome": "normal"}},
    "arms": {"a": "0", "b": "0"},
    "second": {"after": "week4", "who": "week4 < 1", "arms": {"switch": "0", "add": "week4 + 0.1 * x"}},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = simtrial.Study(
        population=POPULATION,
        patients=400,
        replicates=1,
        policies={"p": {"kind": "everyone", "estimator": "linear"}},
        operations={"outcome_delay": 84},
    )
    return simtrial.run(study, out=tmp_path_factory.mktemp("staged"), jobs=1)


def test_the_slice_holds_the_true_second_arm_and_who_is_due(results):
    points = pd.read_parquet(results.folder / "second_boundaries.parquet")
    assert {*points["x_name"], *points["y_name"], *points["first"]} == {"x", "week4", "a", "b"}
    assert (points["best"] == "add").equals(points["y"] + 0.1 * points["x"] > 0)
    assert points["is_due"].equals(points["y"] < 1)
    assert (points["learned"] == points["best"]).mean() > 0.9
    assert len(plots.second_boundaries(results).axes) == 2


def test_the_second_tree_asks_about_the_reading(results):
    low, *_, high = results.rule("p").second_tree.leaves
    assert (low.conditions[0].split()[:2], low.arm, high.arm) == (["week4", "<="], "switch", "add")


def test_a_paths_line_is_the_mean_of_its_patients(results):
    log = results.events
    given = log[log["event"] == "randomized"].pivot(index="patient", columns="stage", values="arm")
    own = log[log["patient"].isin(given.index[(given[1] == "b") & (given[2] == "add")])]
    line = [each for each in plots.paths(results).axes[1].lines if each.get_linewidth() > 2][-1]
    assert line.get_xdata() == pytest.approx([28, 84])
    assert line.get_ydata() == pytest.approx(own.groupby("event")["outcome"].mean()[["measured", "outcome"]])
