"""A study with `rule = false` gives its tests and estimates everywhere, and refuses what needs a rule."""

import pytest
from pandas.testing import assert_frame_equal
from small_studies import EVERYONE, run

import simtrial
from simtrial import plots
from simtrial.report.page import write_report

STUDY = {
    "policies": {
        "fixed": EVERYONE,
        "looking": EVERYONE | {"monitor": {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}},
    },
    "patients": 60,
    "checkpoints": [30],
    "replicates": 5,
}


@pytest.fixture(scope="module")
def results():
    return run(rule=False, grid={"operations.consent": [0.5, 1]}, **STUDY)


def test_the_tests_and_estimates_are_those_of_a_study_with_rules(results):
    summary, whole = simtrial.load(results.folder).summary, run(**STUDY).summary
    names = ["rejected", "effect", "enrolled", "days"]
    assert_frame_equal(summary[names].tail(2).reset_index(drop=True), whole[names])
    assert summary["regret"].isna().all()


def test_no_page_speaks_of_regret(results):
    page = write_report(results).read_text(encoding="utf-8")
    for text in (page, repr(results)):
        assert "looking" in text
        assert not {"regret", "nan", "nan%"} & set(text.lower().split())


def test_a_grid_is_plotted_by_the_share_that_reject(results):
    drawn = plots.over_grid(results).axes[0].lines[0].get_ydata()
    assert list(drawn) == results.summary.query("policy == 'fixed'")["rejected"].tolist()


@pytest.mark.parametrize(
    "ask",
    [plots.learning_curve, plots.boundaries, lambda results, variant: results.rule("fixed", variant=variant)],
)
def test_what_needs_a_rule_names_the_key(results, ask):
    with pytest.raises(simtrial.InputError, match="rule = true"):
        ask(results, variant="operations.consent=1")
