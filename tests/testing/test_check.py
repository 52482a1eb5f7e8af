"""Every built-in policy passes the checks, and each broken one fails the check meant for it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import simtrial
from simtrial import InputError, RunError, Study
from simtrial.contracts import kinds
from simtrial.testing import check, checking

BROKEN = Path(__file__).with_name("broken.py")
MEANT_FOR = {
    "NumpyGlobalRandomness": "repeatable",
    "PythonGlobalRandomness": "repeatable",
    "UnseededGenerator": "repeatable",
    "PrivateCoin": "honest-probabilities",
    "LatePrivateCoin": "honest-probabilities",
    "ListOnTheClass": "no-leaked-state",
    "CounterOnTheClass": "no-leaked-state",
    "GeneratorInTheModule": "no-leaked-state",
    "Misspelt": "runs",
    "NoRunIn": "survives-no-data",
    "NanOnAnEmptyArm": "survives-one-sided-data",
    "DividesByTheCovariateRange": "survives-constant-covariates",
    "DividesByTheOutcomeRange": "survives-ties",
    "ExpectsEveryOutcome": "survives-late-outcomes",
    "AboveOne": "valid-probabilities",
    "CentresThePatient": "inputs-unchanged",
    "ForcesTheFlag": "inputs-unchanged",
    "InventsAnOutcome": "inputs-unchanged",
    "AltersItsOption": "inputs-unchanged",
    "FalsePositiveChance": "positive-chance",
    "FalseUnitInvariance": "unit-invariant",
    "FalseArmNameInvariance": "arm-name-invariant",
    "IgnoresTheThirdArm": "several-arms",
    "UnpacksTwoArms": "several-arms",
    "FalseSizeIndependence": "size-independent",
    "FalseIndifferenceToOutcomes": "ignores-outcomes",
}
# The survival checks take half the time, so only these meet them without need.
IN_FULL = ("NumpyGlobalRandomness", "PrivateCoin", "ListOnTheClass", "CentresThePatient")
CRASHES = ("runs", "survives", "valid")
# The four interval policies share their code, so each brings another estimator.
ESTIMATORS = {"priority": "kernel", "cost-adjusted": "kernel-dr", "multi-arm": "linear", "everyone": "linear"}


def python(*arguments, folder):
    return subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("kind", sorted(kinds.installed("policies")))
def test_every_built_in_policy_passes(kind):
    options = {"estimator": ESTIMATORS[kind]} if kind in ESTIMATORS else {}
    verdicts = check({"kind": kind} | options, examples=1)
    assert [str(verdict) for verdict in verdicts if not verdict.ok] == []
    assert all(verdict.studies for verdict in verdicts if verdict.status == "passed")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "invariant"), MEANT_FOR.items())
def test_a_broken_policy_fails_its_own_check_alone(name, invariant, tmp_path, monkeypatch):
    if name not in IN_FULL and not invariant.startswith(CRASHES):
        quicker = [each for each in checking.INVARIANTS if not each.name.startswith("survives")]
        monkeypatch.setattr(checking, "INVARIANTS", quicker)
    (failure,) = (v for v in check(f"{BROKEN}:{name}", examples=1) if v.status == "failed")
    assert failure.invariant == invariant
    assert failure.why and all(part in str(failure) for part in (invariant, failure.why, failure.study))
    (tmp_path / "smallest.toml").write_text(failure.study)
    study = Study.from_file(tmp_path / "smallest.toml")
    if invariant.startswith(CRASHES):
        with pytest.raises(RunError, match="a trial failed"):
            simtrial.run(study, jobs=1, progress=False)
    if name in ("Misspelt", "NumpyGlobalRandomness", "FalseSizeIndependence"):
        # The fault shows at the first decision after a run-in of 50.
        assert study.patients == 51


def test_a_run_reports_the_policys_own_exception_whatever_its_constructor():
    policies = {"p": f"{BROKEN}:RaisesWhatCannotBeCopied"}
    study = Study(replicates=1, patients=60, population="scenario-1", policies=policies)
    with pytest.raises(RunError, match=r"(?s)in chance.*JSONDecodeError: Expecting"):
        simtrial.run(study, jobs=1, progress=False)


def test_harmless_draws_and_caches_pass():
    assert all(verdict.ok for verdict in check(f"{BROKEN}:SimulatesItsChance", examples=1))


def test_a_check_in_which_nothing_ran_does_not_pass():
    verdicts = check(f"{BROKEN}:RefusesThreeArms", examples=1)
    (verdict,) = (each for each in verdicts if not each.ok)
    assert (verdict.invariant, verdict.status) == ("several-arms", "untested")
    assert "not today" in verdict.detail


def test_a_policy_that_needs_a_covariate_is_checked_once_it_is_named():
    with pytest.raises(InputError, match=r"it needs the covariate age.*--covariates"):
        check(f"{BROKEN}:NeedsAge")
    assert all(verdict.ok for verdict in check(f"{BROKEN}:NeedsAge", examples=1, covariates=["age"]))


def test_a_run_in_too_long_to_pass_brings_a_caution():
    runs, *_ = check({"kind": "interval", "estimator": "linear", "run_in": 5000}, examples=1)
    assert "never varied" in runs.detail


def test_the_command_prints_a_study_that_runs_and_leaves_nothing_behind(tmp_path):
    policy = f"{BROKEN}:AltersItsOption"
    options = ["--set", "level=0.5", "--examples", 1, "--json"]
    done = python("-m", "simtrial", "check", policy, *options, folder=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    (failure,) = (row for row in json.loads(done.stdout) if row["status"] == "failed")
    assert "level = 0.5" in failure["study"]
    (tmp_path / "smallest.toml").write_text(failure["study"])
    done = python("-m", "simtrial", "run", "smallest.toml", "--out", "out", "--jobs", 1, folder=tmp_path)
    assert done.returncode == 0, done.stderr


def test_bad_input_gets_one_message_even_without_pytest(tmp_path):
    script = "import sys; sys.modules['pytest'] = None; from simtrial.cli import main; main()"
    done = python("-c", script, "check", "interval", "--set", "widht=2", folder=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "simtrial: policy: unknown key 'widht'. Did you mean 'width'?\n"


def test_one_line_makes_a_pytest_case_of_each_invariant(tmp_path):
    line = "test_mine = invariant_tests(AboveOne, examples=1)"
    (tmp_path / "test_mine.py").write_text(f"{BROKEN.read_text()}\nfrom simtrial.testing import *\n{line}\n")
    done = python("-m", "pytest", "-q", "-rf", folder=tmp_path)
    assert "FAILED test_mine.py::test_mine[valid-probabilities]" in done.stdout
    assert "1 failed" in done.stdout
    assert 'test_mine.py:AboveOne"' in done.stdout
