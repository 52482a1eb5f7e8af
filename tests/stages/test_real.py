"""A real trial with two stages: its table, its patient file, and a second stage on a fitted population."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from monte_carlo import assert_mean, assert_share

import simtrial
from simtrial import InputError

KEYS = {"arm": "drug", "outcome": "y", "visits": ["response"], "second_arm": "next", "estimator": "linear"}
KEY = b"0123456789abcdefghijklmnopqrstuvwxyz"
STUDY = simtrial.Study(
    patients=400,
    population={
        "kind": "formula",
        "covariates": {"x": "normal"},
        "visits": {"week4": {"at": 28, "arms": "0"}},
        "arms": {"a": "0", "b": "0"},
        "second": {"after": "week4", "who": "week4 < 0", "arms": {"switch": "0", "add": "1"}},
    },
    policies={"p": {"kind": "everyone", "estimator": "linear"}},
    operations={"outcome_delay": 84},
)


@pytest.fixture(scope="module")
def table():
    """Non-responders are randomized again, far from evenly. "add" helps after "b" and harms after "a"."""
    rng = np.random.default_rng(0)
    drug, response = rng.choice(["a", "b"], 300), rng.integers(2, size=300)
    second = np.where(response, None, rng.choice(["add", "switch"], 300, p=[0.75, 0.25]))
    y = 3 * response + (second == "add") * np.where(drug == "b", 2, -2) + rng.normal(size=300)
    return pd.DataFrame({"drug": drug, "response": response, "next": second, "y": y})


def test_a_regime_is_the_mean_of_two_cells_and_the_rule_has_two_parts(table, tmp_path):
    found = simtrial.analyse(table, out=tmp_path, **KEYS)
    for (drug, second), cell in table.groupby(["drug", "next"]):
        own = table[table["drug"] == drug]
        share, responders = own["response"].mean(), own["y"][own["response"] == 1].mean()
        expected = share * responders + (1 - share) * cell["y"].mean()
        assert found.row[f"regime:{drug}/{second}"] == pytest.approx(expected)
    asked = pd.DataFrame({"first": ["a", "b"], "response": 0})
    assert found.rule.predict_second(asked)["arm"].tolist() == ["switch", "add"]
    assert found.rule.predict(asked)["arm"].tolist() == ["b", "b"]
    assert "first is b" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("cells", "keys", "cause"),
    [
        ({}, {"visits": []}, "needs `visits`"),
        ({"switch": "add"}, {}, "2 to"),
        ({"add": "none"}, {}, "may be"),
    ],
)
def test_a_doubtful_second_arm_is_refused(table, cells, keys, cause):
    with pytest.raises(InputError, match=cause):
        simtrial.analyse(table.replace(cells), **KEYS | keys)


def test_a_table_with_two_stages_is_not_replayed(table, tmp_path):
    keys = {key: KEYS[key] for key in KEYS if key != "estimator"}
    population = {"kind": "table", "data": table, "covariates": []} | keys
    with pytest.raises(simtrial.RunError, match="cannot be replayed"):
        simtrial.run(STUDY.replace({"population": population, "patients": 50}), out=tmp_path, jobs=1)


def test_a_label_for_responders_is_not_silently_an_arm(table):
    notes = simtrial.analyse(table.fillna({"next": "continue"}), rule=False, **KEYS).notes
    assert any("'continue'" in note for note in notes)


def test_codiacs_has_the_values_of_the_r_package_smartar():
    if not (folder := os.environ.get("SIMTRIAL_TRIAL_DATA")):
        pytest.skip("SIMTRIAL_TRIAL_DATA names no folder of real trials")
    keys = KEYS | {"arm": "A1", "outcome": "Y", "visits": ["O2"], "second_arm": "A2"}
    row, names = simtrial.analyse(Path(folder, "codiacs.csv"), **keys).row, ["0/0", "0/1", "1/0", "1/1"]
    assert [row[f"regime:{n}"] for n in names] == pytest.approx([6.27, 7.76, 15.45, 8.24], abs=0.006)
    assert [row[f"regime_se:{n}"] for n in names] == pytest.approx([1.11, 1.09, 6.03, 1.13], abs=0.006)


def patient_file(week4, **columns):
    began = dict.fromkeys(("screened_on", "randomized_on", "x"), 0) | {"site": None, "arm": "a"}
    chances = {"enroll_probability": 1, "offered": 1, "arm_probability": 0.5}
    blank = dict.fromkeys(("second_arm", "outcome_on", "outcome"))
    return pd.DataFrame({"patient": range(len(week4)), "week4": week4} | began | chances | blank | columns)


@pytest.mark.filterwarnings("ignore:`arm_probability` differs")
def test_the_key_draws_a_fair_second_arm_for_those_due():
    """False alarm: 1 in 10,000."""
    file = patient_file([-1.0] * 200 + [1.0, np.nan])
    drawn = simtrial.decide(file, STUDY, key=KEY)["second_arm"]
    assert drawn.notna().tolist() == [True] * 200 + [False] * 2
    assert_share(drawn[:200] == "add", 0.5)
    assert simtrial.decide(file[50:60], STUDY, key=KEY)["second_arm"].tolist() == drawn[50:60].tolist()
    assert simtrial.decide(file[:40], STUDY, key=KEY[::-1])["second_arm"].tolist() != drawn[:40].tolist()


def test_what_has_happened_stands():
    ended = {"outcome_on": [None, None, 84], "outcome": [None, None, 1], "arm": ["a", "b", "a"]}
    file = patient_file([-1.0, 1.0, -1.0], second_arm=["declined", "add", None], **ended)
    with pytest.warns(UserWarning, match=r"row \d") as notes:
        decided = simtrial.decide(file, STUDY, key=KEY)
    assert decided["second_arm"].fillna("").tolist() == ["declined", "add", ""]
    assert sum("second randomization" in str(note.message) for note in notes) == 2
    with pytest.raises(InputError, match="without the reading"):
        simtrial.decide(patient_file([np.nan], second_arm=["add"]), STUDY, key=KEY)


def test_a_fitted_population_takes_a_supposed_second_stage(tmp_path):
    """The outcome is the reading plus noise of SD 0.5. False alarm: 3 in 10,000."""
    rng = np.random.default_rng(1)
    early = 2 * rng.normal(size=1000)
    pilot = pd.DataFrame({"arm": ["a", "b"] * 500, "x": rng.normal(size=1000), "early": early})
    pilot["y"] = early + 0.5 * rng.normal(size=1000)
    second = {"after": "early", "who": "early < 0", "arms": {"stay": "early", "rescue": "0"}}
    columns = {"arm": "arm", "outcome": "y", "covariates": ["x"], "visits": ["early"], "arms": ["a", "b"]}
    population = {"kind": "fitted", "data": pilot, "second": second} | columns
    keys = {"patients": 1000, "replicates": 1, "rule": False, "analysis": {"regimes": ["a/stay", "a/rescue"]}}
    study = STUDY.replace({"population": population} | keys)
    with pytest.raises(InputError, match="second arm 'stay'"):
        study.replace({"population.second.arms.stay": "erly"})
    results = simtrial.run(study, out=tmp_path, jobs=1)
    log = results.events
    ended = log[log["event"] == "outcome"].set_index("patient")["outcome"]
    rescued = ended[log["patient"][log["arm"] == "rescue"]]
    assert_mean(rescued, 0, sd=0.5)
    assert rescued.std() == pytest.approx(0.5, rel=0.25)
    # A rescue wins back the reading's negative part.
    assert results.trials["effect_true"].item() == pytest.approx(-early.clip(max=0).mean(), abs=0.12)
