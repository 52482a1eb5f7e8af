"""A study's analysis in its stored results: named, summed up, and never mixed with another."""

import copy
import json
import math

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from small_studies import EVERYONE, run

import simtrial
from simtrial import plots
from simtrial.planning.from_run import choose_from_run
from simtrial.plots.view import View
from simtrial.report.page import write_report
from simtrial.results.analyses import analyses_in, level_of, unlike_tests
from simtrial.results.summary import summarize
from simtrial.results.text import comparison_tables

MONITOR = {"kind": "group-sequential", "looks": {"shares": [0.3, 0.6, 1]}}
POPULATION = {"kind": "formula", "covariates": {"age": "normal"}, "arms": {"old": "age", "new": "age + 1"}}
POLICIES = {
    "fixed": EVERYONE,
    "looking": EVERYONE | {"monitor": MONITOR | {"efficacy": [math.inf, "spend", "spend"]}},
    "choosy": {"kind": "priority", "estimator": "linear", "run_in": 20},
}
STUDY = {
    "title": "<b>Which</b> first?",
    "units": {"outcome": "$mmHg$", "currency": "{EUR}"},
    "population": POPULATION,
    "policies": POLICIES,
    "analysis": {"adjust": ["age"], "alpha": 0.01, "sides": 2, "margin": 0.1},
    "costs": {"patient": 10},
    "replicates": 5,
    "keep_events": 1,
}


@pytest.fixture(scope="module")
def stored():
    return run(**STUDY)


def row_of(manifest, stored, **columns):
    own = stored.trials[stored.trials["policy"] == "looking"].iloc[[0] * 100].reset_index(drop=True)
    columns = {name: np.resize(figures, 100) for name, figures in columns.items()}
    return summarize(manifest, own.assign(replicate=range(100), **columns), pd.DataFrame()).iloc[1]


def test_every_page_names_each_test(stored):
    described = analyses_in(stored.manifest, stored.summary)
    for name, text in zip(POLICIES, described, strict=True):
        facts = (name, "ANCOVA", "for age", "difference in means", "margin of 0.1", "two-sided at 1%")
        assert all(fact in text for fact in facts)
    assert ["chance of enrollment" in text for text in described] == [False, False, True]
    for page in (repr(stored), stored._repr_html_(), write_report(stored).read_text(encoding="utf-8")):
        assert all(text in " ".join(page.split()) for text in described)


def test_the_title_and_the_units_are_shown_as_text(stored):
    assert "<h1>&lt;b&gt;Which&lt;/b&gt; first?</h1>" in write_report(stored).read_text(encoding="utf-8")
    headings = comparison_tables(stored.summary, stored.manifest["variants"][0])[0].headings
    assert {"regret ($mmHg$)", "cost ({EUR})"} <= set(headings)
    axes = plots.learning_curve(stored, against="cost").axes[0]
    assert r"\$mmHg\$" in axes.get_ylabel()
    assert "{EUR}" in axes.get_xlabel()


def test_each_claim_has_its_share_and_a_win_for_the_control_is_none(stored):
    verdicts = {"rejected": True, "rejected:old": [True, False], "rejected:new": [False, True]}
    row = row_of(
        stored.manifest,
        stored,
        differs_p=[0.01, 0.049, 0.051, np.nan, 0.9],
        rule_effect_lower=[0.1, 0.1, 0.1, -0.1],
        gain_lower=[0.1, np.nan, 0, -0.1],
        **verdicts,
    )
    claimed = [row[f"{claim}_claimed"] for claim in ("any", "differs", "rule", "gain")]
    assert claimed == [0.5, 0.4, 0.75, 0.25]


def test_the_estimate_is_summed_up_on_its_own_measure(stored):
    figures = {"estimate": [0.5, 2, 2, 8], "estimate_with_overrun": [1, 4], "effect_true": 1}
    figures |= {"estimate_lower": [0, 0, 0, 2], "estimate_upper": 9}
    names = ["estimate", "estimate_median", "estimate_with_overrun", "estimate_coverage"]
    assert row_of(stored.manifest, stored, **figures)[names].tolist() == [3.125, 2, 2.5, 0.75]
    manifest = copy.deepcopy(stored.manifest)
    for analysis in manifest["variants"][0]["analyses"].values():
        analysis["measure"] = "risk ratio"
    assert row_of(manifest, stored, **figures)[names].tolist() == pytest.approx(
        [2, 2, 2, np.nan], nan_ok=True
    )
    no_events = row_of(manifest, stored, estimate=[0, 1, 2, 3, np.inf])
    assert np.isnan(no_events["estimate"])
    assert no_events["estimate_median"] == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"analysis": None},
        {"policies": POLICIES | {"looking": EVERYONE | {"monitor": MONITOR | {"alpha": 0.1}}}},
    ],
)
def test_designs_are_ranked_by_power_only_under_one_test(stored, changes):
    assert "power" in choose_from_run(View.of(stored, None)).figures
    assert not any("[analysis]" in note for note in stored.notes)
    unlike = run(**STUDY | changes)
    assert "power" not in choose_from_run(View.of(unlike, None)).figures
    assert sum("[analysis]" in note for note in unlike.notes) == 1


def test_the_tests_of_an_earlier_release_are_unlike_if_only_some_policies_adapt(stored):
    variant = {key: value for key, value in stored.manifest["variants"][0].items() if key != "analyses"}
    assert any(unlike_tests(stored.trials, variant))
    assert not any(unlike_tests(stored.trials.assign(events=50), variant))


def test_the_manifest_is_strict_json_and_gives_the_same_trials_again(stored):
    text = (stored.folder / "manifest.json").read_text(encoding="utf-8")
    manifest = json.loads(text, parse_constant=pytest.fail)
    assert manifest["study"]["policies"]["looking"]["monitor"]["efficacy"][0] == math.inf
    assert level_of(manifest["variants"][0], "looking") == 0.005
    again = simtrial.run(simtrial.Study(**manifest["study"]), jobs=1, progress=False)
    assert_frame_equal(again.looks, stored.looks)


def test_a_run_is_extended_under_a_new_title_but_not_at_another_level(tmp_path):
    keys = STUDY | {"policies": {"looking": POLICIES["looking"]}, "rule": False, "out": tmp_path}
    run(**keys | {"replicates": 1})
    extended = run(**keys | {"replicates": 2, "title": "Second thoughts"})
    assert extended.looks.query("look == 1")["bound"].tolist() == [math.inf] * 2
    assert "Second thoughts" in (tmp_path / "report.html").read_text(encoding="utf-8")
    own_level = EVERYONE | {"monitor": POLICIES["looking"]["monitor"] | {"alpha": 0.025}}
    for changes in ({"policies": {"looking": own_level}}, {"analysis": {"adjust": "none"}}):
        with pytest.raises(simtrial.InputError, match="different study"):
            run(**keys | changes)
