"""A search's folder outlives a move, and the loss of the record of its question."""

import shutil

import numpy as np
import pandas as pd
import pytest
from small_studies import EVERYONE

import simtrial
from simtrial.results.advice import Advice
from simtrial.running.series import open_series


def study_in(project, **keys):
    population = {"kind": "fitted", "file": project / "pilot.csv", "arm": "arm", "outcome": "y"}
    keys = {"patients": 30, "replicates": 2, "rule": False, "policies": {"p": EVERYONE}} | keys
    return simtrial.Study(population=population | {"covariates": ["x"]}, **keys)


def search(project, power=0.8):
    """A series whose second run depends on the question, as a search's does."""
    with open_series(study_in(project), {"power": power}, project / "out", 1, None, progress=False) as series:
        series.run(study_in(project))
        series.publish(series.run(study_in(project, patients=round(50 * power))), Advice(f"For {power}"))


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setattr("simtrial.report.page.write_report", lambda _: None)
    (folder := tmp_path / "project").mkdir()
    x, noise = np.random.default_rng(0).normal(size=(2, 80))
    table = pd.DataFrame({"arm": ["control", "drug"] * 40, "x": x, "y": x * np.tile([0, 2], 40) + noise})
    table.to_csv(folder / "pilot.csv", index=False)
    search(folder)
    return folder


def test_the_rule_that_a_search_skipped_is_learned_after_a_move(project, tmp_path):
    patients = pd.DataFrame({"x": np.linspace(-2, 2, 41)})
    whole = simtrial.run(study_in(project, patients=40, rule=True), jobs=1, progress=False)
    expected = whole.rule("p").predict(patients)
    moved = shutil.move(project, tmp_path / "elsewhere")
    assert list(simtrial.load(moved / "out").rule("p").predict(patients)) == list(expected)


@pytest.mark.parametrize("left", [None, b""])
def test_a_lost_question_is_restored_by_the_same_command_alone(project, left):
    question, advice = project / "out" / "search" / "question.json", project / "out" / "advice.json"
    before = question.read_bytes(), advice.read_bytes()
    question.unlink()
    if left is not None:
        question.write_bytes(left)
    with pytest.raises(simtrial.InputError, match=r"lost search/question\.json"):
        search(project, power=0.9)
    search(project)
    assert (question.read_bytes(), advice.read_bytes()) == before
