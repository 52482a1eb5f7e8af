"""What is taken out of a folder: rules, and text for other programs."""

import io
import sys
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from small_studies import EVERYONE, run

import simtrial
from simtrial.cli.stored import export
from simtrial.results.advice import stored_advice

NOTEBOOK = """
import simtrial

class Coin(simtrial.Policy):
    def decide(self, x, evidence):
        return simtrial.Decision(0.5)
"""
PATIENTS = pd.DataFrame({"x1": [0.5], "x2": [0.5]})


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("simtrial.report.page.write_report", lambda results: None)


def test_a_study_with_an_instance_says_how_to_get_its_rule(tmp_path):
    def policy():
        model = make_pipeline(FunctionTransformer(lambda x: np.tanh(x)), LinearRegression())
        return {"kind": "everyone", "estimator": {"kind": "sklearn", "regressor": model}}

    first = run(policy(), tmp_path).rule("p").predict(PATIENTS)
    with pytest.raises(
        simtrial.InputError, match=r"Python object \(Pipeline\).*simtrial.run\(study, folder\)"
    ):
        simtrial.load(tmp_path).rule("p")
    assert run(policy(), tmp_path, replicates=2).rule("p").predict(PATIENTS).equals(first)


def test_a_notebooks_class_gives_its_rule_where_it_is_defined(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", notebook := ModuleType("__main__"))
    exec(NOTEBOOK, vars(notebook))
    first = run(notebook.Coin(estimator="linear"), tmp_path).rule("p").predict(PATIENTS)
    assert simtrial.load(tmp_path).rule("p").predict(PATIENTS).equals(first)
    exec(NOTEBOOK.replace("0.5", "0.2"), vars(notebook))
    with pytest.raises(simtrial.InputError, match="no longer comes out"):
        simtrial.load(tmp_path).rule("p")
    with pytest.raises(simtrial.InputError, match="code"):
        run(notebook.Coin(estimator="linear"), tmp_path)
    del notebook.Coin
    with pytest.raises(simtrial.InputError, match=r"Coin.*notebook.*simtrial.run\(study, folder\)"):
        simtrial.load(tmp_path).rule("p")


def test_names_outside_the_code_page_survive_in_csv(tmp_path, monkeypatch):
    run(out=tmp_path, policies={"δ": EVERYONE}, operations={"sites": [{"name": "Łódź"}]})
    assert (tmp_path / "summary.csv").read_bytes().startswith(b"\xef\xbb\xbfvariant,")
    assert pd.read_csv(tmp_path / "summary.csv")[["variant", "policy"]].to_numpy().tolist() == [["base", "δ"]]
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "cp1252", "replace"))
    export(tmp_path, "δ")
    assert set(pd.read_csv(io.BytesIO(printed.getvalue()))["pathway"]) == {"Łódź"}


def test_a_rule_takes_long_codes_read_as_floats_and_refuses_a_repeated_column():
    clinics = {"clinic": {"kind": "categorical", "levels": ["1000001", "1000002"]}}
    arms = {"control": "0", "new": "where(clinic == '1000001', 5, -5)"}
    rule = run(population={"kind": "formula", "covariates": clinics, "arms": arms}).rule("p")
    patients = pd.DataFrame({"clinic": [1000001.0, 1000002.0]})
    assert rule.predict(patients)["arm"].tolist() == ["new", "control"]
    with pytest.raises(simtrial.InputError, match="two columns are called 'clinic'"):
        rule.predict(patients[["clinic", "clinic"]])


def test_damaged_advice_says_how_to_mend_it(tmp_path):
    (tmp_path / "advice.json").write_text('{"headl')
    with pytest.raises(simtrial.InputError, match="Repeat the run's command"):
        stored_advice(tmp_path)
