"""The analysis that `simtrial init` writes."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import simtrial
from simtrial.cli import app
from simtrial.planning.candidates import candidates_in
from simtrial.study.starter import starter_study


@pytest.fixture
def init(tmp_path):
    rng = np.random.default_rng(0)
    pilot = pd.DataFrame(rng.normal(size=(120, 3)), columns=["age", "bmi", "y"])
    pilot.assign(ward=[*"abcde"] * 24, arm=["control", "new"] * 60).to_csv(tmp_path / "pilot.csv")

    def written(*options):
        path, columns = tmp_path / "study.toml", ["--arm=arm", "--outcome=y", "--covariates=age,ward,bmi"]
        arguments = ["init", str(path), f"--from={tmp_path / 'pilot.csv'}", *columns, *options]
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
        return simtrial.Study.from_file(path)

    return written


def test_the_starter_gives_its_designs_one_test():
    assert simtrial.Study(**tomllib.loads(starter_study())).analysis.adjust == "all"


def test_design_tries_a_lower_by_lot_and_another_screen_ratio(init):
    policies = [each.first.study.policies[each.policy] for each in candidates_in(init(), ())]
    usual, *others = [each for each in policies if each.traits().adaptive]
    assert min(each.by_lot for each in others) < usual.by_lot
    assert {each.screen_ratio for each in others} - {usual.screen_ratio}


@pytest.mark.parametrize(
    ("options", "adjust"),
    [
        (["--patients=60"], "all"),
        (["--patients=30"], ["age", "bmi"]),
        (["--set=analysis.adjust=ward"], ["ward"]),
    ],
)
def test_a_pilots_study_adjusts_for_a_term_in_ten_patients_unless_told(init, options, adjust):
    assert init(*options).analysis.adjust == adjust


def test_a_skipped_look_and_a_margin_are_written_as_given(init):
    monitor = "--set=monitor={kind=group-sequential, looks={shares=[0.5, 1]}, efficacy=[inf, 2]}"
    study = init(monitor, "--set=analysis.margin=0.2")
    assert (study.monitor.efficacy, study.analysis.margin) == ([math.inf, 2], 0.2)
