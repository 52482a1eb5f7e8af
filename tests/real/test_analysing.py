"""`analyse` on finished trials' tables, and on patient files."""

import html
import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_share
from scipy.stats import ttest_ind
from typer.testing import CliRunner

import simtrial
from simtrial import InputError, Study
from simtrial.analysis.rule_value import HeldOutPatients
from simtrial.analysis.subgroups import benefit_by_prediction, effect_among, subgroups
from simtrial.cli import app
from simtrial.real.exporting import stored_patient_file
from simtrial.report.real.answer import answer, claims_table

KEYS = {"arm": "arm", "outcome": "y", "covariates": ["x", "group"], "estimator": "glm"}
COLUMNS = ["--arm", "arm", "--outcome", "y", "--covariates", "x,group"]


def trial(level=0.0, slope=0.0, count=300, arms=("control", "drug")):
    rng = np.random.default_rng(5)
    table = pd.DataFrame(
        {"arm": np.resize(arms, count), "x": rng.normal(size=count), "group": rng.choice([*"abc"], count)}
    )
    return table.assign(y=(table.arm == arms[-1]) * (level + slope * table.x) + rng.normal(size=count))


def verdicts(found):
    return [row[1] for row in claims_table(found).rows]


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_an_effect_that_changes_sign_gives_a_rule_for_new_patients():
    table = trial(slope=1.5)
    table.loc[:9, "x"], table.loc[10:19, "y"] = np.nan, np.nan
    found = simtrial.analyse(table, **KEYS | {"estimator": "joint-gp"})
    known = table.dropna(subset="y")
    welch = ttest_ind(*(known.y[known.arm == arm] for arm in ("drug", "control")), equal_var=False)
    row, new = found.row, pd.DataFrame({"x": [-1, 1, np.nan], "group": "a"})
    assert [row["estimate_lower"], row["estimate_upper"]] == pytest.approx(welch.confidence_interval(), 1e-4)
    assert (row["enrolled"], row["observed"], row["dropped_out"]) == (300, 290, 10)
    assert row["modifiers"][0] == "x"
    assert verdicts(found)[1:] == ["shown"] * 3
    assert found.rule.predict(new).arm[:2].tolist() == ["control", "drug"]


def test_with_no_evidence_of_a_difference_that_comes_first_and_no_tree_is_printed():
    found = simtrial.analyse(trial(level=1), **KEYS)
    assert verdicts(found) == ["shown", "not shown", "shown", "not shown"]
    assert answer(found).headline.startswith("There is no evidence that the effect differs")
    assert "give" not in repr(found)


def test_an_effect_that_differs_only_in_size_supports_no_rule():
    found = simtrial.analyse(trial(level=6, slope=1.5), **KEYS)
    assert (found.significant_modifiers, found.supports_rule) == (["x"], False)


def test_the_order_of_the_rows_does_not_matter():
    table, keys = trial(slope=1), KEYS | {"arms": ["control", "drug"]}
    rows = [simtrial.analyse(table.sort_values(by), **keys).row for by in ("arm", "y")]
    assert rows[0] == rows[1]
    assert rows[0]["gain_note"] is None


def test_strata_with_unequal_allocation_are_weighted():
    table = trial(count=400).assign(group=np.repeat(["a", "b"], 200))
    table["arm"] = np.where((table.index % 5 == 0) == (table.group == "a"), "drug", "control")
    table["y"] += 3 * (table.group == "b")
    means = table.groupby(["group", "arm"]).y.mean().unstack()
    row = simtrial.analyse(table, **KEYS, strata="group").row
    assert row["estimate"] == pytest.approx((means.drug - means.control).mean())
    assert row["differs_p"] > 1e-3


@pytest.mark.parametrize(
    ("outcome", "keys"),
    [
        (lambda y: 1 * (y > 0), {}),
        (lambda y: np.floor(np.exp(y / 2)), {"outcome_type": "count"}),
        (lambda y: np.digitize(y, [-1, 0, 1]), {"outcome_type": "ordinal"}),
        (lambda y: np.exp(y), {"status": "died", "horizon": 2}),
    ],
    ids=["binary", "count", "ordinal", "survival"],
)
def test_each_kind_of_outcome_with_three_arms(outcome, keys):
    table = trial(slope=2, count=450, arms=("control", "low", "high"))
    table = table.assign(y=outcome(table.y), died=1 * (table.index % 7 > 0))
    found = simtrial.analyse(table, **KEYS, **keys, arms=["control", "low", "high"])
    assert found.significant_modifiers[0] == "x"
    assert found.row["gain_note"] is None
    assert found.rule.predict(pd.DataFrame({"x": [2], "group": "a"})).arm[0] == "high"
    lowest, *_, highest = (
        effect_among(found.record, found.design, group.patients, 2, "difference")
        for group in subgroups(found.record, found.design, "x", 3)
    )
    assert lowest.upper < 0 < highest.lower


def test_subgroups_divide_the_patients_and_repeat_the_analysis():
    table = trial(level=1)
    table.loc[:29, "x"] = np.nan
    found = simtrial.analyse(table, **KEYS, rule=False)
    by_x, by_group = (list(subgroups(found.record, found.design, name, 3)) for name in ("x", "group"))
    assert [group.patients.sum() for group in by_x] == [90, 90, 90, 30]
    assert (sum(group.patients for group in by_x) == 1).all()
    for group in by_group:
        own = table[table.group == group.name]
        welch = ttest_ind(own.y[own.arm == "drug"], own.y[own.arm == "control"], equal_var=False)
        effect = effect_among(found.record, found.design, group.patients, 1, "difference")
        assert effect[2:] == pytest.approx(welch.confidence_interval(), abs=1e-3)


def test_intervals_for_held_out_benefit_cover_it():
    rng, benefit, covered = np.random.default_rng(2), np.tile(np.arange(5.0), 100), []
    means = np.column_stack([0 * benefit, benefit])
    for _ in range(200):
        arm, weights = rng.integers(2, size=500), rng.choice([1.0, 3.0], 500)
        patients = HeldOutPatients(
            np.arange(500) // 250, arm, means, weights, arm * benefit + rng.normal(size=500)
        )
        groups = benefit_by_prediction(patients, np.array([0, 0.0]))
        assert [predicted for predicted, _ in groups] == pytest.approx(range(5))
        covered += [effect.lower < predicted < effect.upper for predicted, effect in groups]
    assert_share(covered, 0.95)


def test_the_command_prints_a_row_and_writes_a_report_in_which_names_stay_text(tmp_path):
    table, out = trial(slope=1.5, count=120, arms=("control", "<b>$drug$")), tmp_path / "out"
    table.to_csv(file := tmp_path / "trial.csv", index=False)
    words = [file, *COLUMNS, "--set", "estimator=glm", "--set", "analysis.adjust=x", "--json"]
    (row,) = json.loads(command("analyze", *words, "--out", out))
    design = np.column_stack([table.arm != "control", np.ones(len(table)), table.x])
    assert row["estimate"] == pytest.approx(np.linalg.lstsq(design, table.y)[0][0])
    assert json.loads((out / "analysis.json").read_text())["row"] == row
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 4
    assert "<b>" not in page
    assert pd.read_pickle(out / "rule.pickle").predict(table.assign(x=-2)).arm.eq("control").all()
    with pytest.raises(InputError, match="a different analysis"):
        simtrial.analyse(table, **KEYS, out=out)
    with pytest.raises(InputError, match="something else"):
        simtrial.analyse(table, **KEYS, out=tmp_path)
    assert (out / "report.html").read_text(encoding="utf-8") == page


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"outcome": None}, "`outcome` is missing"),
        ({"until": 3}, "is for a patient file"),
        ({"study": "demo"}, "no place beside a `study`"),
        ({"changes": {"monitor.kind": "bayesian"}}, "monitor has no place"),
        ({"analysis": {"adjust": ["site"]}}, "in `covariates` too"),
    ],
)
def test_what_would_be_ignored_is_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        simtrial.analyse(trial(), **KEYS | keys)


def test_a_monitored_patient_file_gives_its_trials_row_and_claims_nothing_early():
    study = Study(
        replicates=1,
        patients=120,
        population={"kind": "formula", "covariates": {"x": {"kind": "normal"}}, "arms": {"a": 0, "b": "x"}},
        monitor={"kind": "group-sequential", "looks": {"outcomes": [60, 120]}},
        policies={"active": {"kind": "priority", "estimator": "glm"}},
    )
    results = simtrial.run(study, jobs=1, progress=False)
    file = stored_patient_file(results.log("active"), results.manifest, None, None)
    found, names = simtrial.analyse(file, study), ["estimate", "p", "differs_p", "gain", "looks"]
    assert [found.row[name] for name in names] == pytest.approx(results.trials.loc[0, names].tolist())
    assert [look["bound"] for look in found.looks] == pytest.approx(results.looks["bound"].tolist())
    early = simtrial.analyse(file, study, until=results.looks["days"].mean())
    assert [look["decision"] for look in early.looks] == ["continue"]
    assert set(verdicts(early)) == {"not yet"}


def real_trial(name, arm, outcome, covariates, **keys):
    if not (folder := os.environ.get("SIMTRIAL_TRIAL_DATA")):
        pytest.skip("SIMTRIAL_TRIAL_DATA does not name the folder of the real trials")
    keys |= {"arm": arm, "outcome": outcome, "covariates": covariates.split(), "estimator": "glm"}
    return simtrial.analyse(Path(folder, name), **keys)


def test_periodontal_therapy_helps_more_where_pockets_are_deep():
    keys = {"better": "lower", "analysis": {"adjust": "BL.PD.avg"}}
    found = real_trial("opt.csv", "Group", "V5.PD.avg", "Age BMI BL.PD.avg Use.Tob", **keys)
    assert found.row["estimate"] == pytest.approx(-0.38583, abs=1e-5)
    assert found.significant_modifiers[0] == "BL.PD.avg"


def test_aspirin_after_a_stroke_is_not_shown_to_differ():
    columns = "ist.csv", "RXASP", "OCCODE", "AGE RSBP RCONSC RDELAY STYPE"
    found = real_trial(*columns, missing=[0, 9], event=[1, 2], better="lower")
    assert (found.significant_modifiers, found.supports_rule) == ([], False)
    ordinal = real_trial(*columns, missing=[0, 9], outcome_type="ordinal", rule=False)
    assert np.log(ordinal.row["estimate"]) == pytest.approx(0.05717, abs=1e-5)


def test_published_adjusted_analyses():
    risks = real_trial("trial01.csv", "trtp", "aval", "bl_cov", analysis={"adjust": "all"}, rule=False)
    assert risks.row["estimate"] == pytest.approx(-0.068364, abs=1e-6)
    keys = {"status": "cens", "horizon": 60, "analysis": {"adjust": "stage"}, "rule": False}
    times = real_trial("byar_prostate.csv", "rx", "survtime", "stage", **keys)
    assert times.looks[0]["statistic"] ** 2 == pytest.approx(3.296917, abs=1e-5)


def test_the_tree_can_be_applied_from_its_text_alone(tmp_path):
    table = trial(slope=1.5, count=120).assign(x=lambda table: 60 + 10 * table.x)
    found = simtrial.analyse(table, **KEYS | {"covariates": ["x"]}, out=tmp_path)
    text = (tmp_path / "rule.txt").read_text(encoding="utf-8")
    arms = pd.Series("", table.index)
    for condition, arm in re.findall(r"^If (.+): give (\w+)", text, re.MULTILINE):
        arms[table.eval(condition)] = arm
    assert (arms == found.rule.predict(table).arm).mean() == found.rule.tree.agreement > 0.95
    assert float(re.search(r"take it as (.+)\.", text)[1]) == pytest.approx(table.x.median(), 1e-5)


def test_the_reports_code_applies_the_rule_to_a_level_called_none(tmp_path, monkeypatch, capsys):
    table = trial(count=120).assign(group=np.resize(["None", "chemo", "chemo"], 120))
    table["y"] += (table.arm == "drug") * np.where(table.group == "None", 3, -3)
    simtrial.analyse(table, **KEYS, out=tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("new_patients.csv").write_text("x,group\n0,None\n,chemo\n")
    page = Path("report.html").read_text(encoding="utf-8")
    exec(html.unescape(re.search("<pre><code>(.+?)</code>", page, re.DOTALL)[1]), {})
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[1:]] == ["drug", "control"]
