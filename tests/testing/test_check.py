"""Every built-in kind passes the checks, and each broken plug-in fails the check meant for it."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import simtrial
from simtrial import InputError, RunError, Study
from simtrial.cli import app
from simtrial.parsing import kinds
from simtrial.testing import check, checking, invariant_tests
from simtrial.testing.counterexamples import smallest_failure

BROKEN = Path(__file__).with_name("broken.py")
ESTIMATORS, POPULATIONS = BROKEN.with_stem("broken_estimators"), BROKEN.with_stem("broken_populations")
MEANT_FOR = {
    BROKEN: {
        "runs": "Misspelt",
        "survives-no-data": "NoRunIn",
        "survives-one-sided-data": "NanOnAnEmptyArm",
        "survives-constant-covariates": "DividesByTheCovariateRange",
        "survives-ties": "DividesByTheOutcomeRange",
        "survives-late-outcomes": "ExpectsEveryOutcome",
        "several-arms": "IgnoresTheThirdArm UnpacksTwoArms",
        "valid-probabilities": "AboveOne",
        "ordered-intervals": "FieldsOutOfOrder",
        "inputs-unchanged": "CentresThePatient ForcesTheFlag InventsAnOutcome AltersItsOption MovesTheClock",
        "repeatable": "NumpyGlobalRandomness PythonGlobalRandomness UnseededGenerator",
        "no-leaked-state": "ListOnTheClass CounterOnTheClass GeneratorInTheModule",
        "rule-sees-only-its-data": "KeepsTheLastModel KeepsTheLastData KeepsItsFirstRule",
        "learns-the-better-arm": "LearnsTheWorstArm NegatesAgain ChargesDeltaAgain",
        "heeds-censoring": "DropsTheCensoring",
        "honest-probabilities": "PrivateCoin LatePrivateCoin",
        "positive-chance": "FalsePositiveChance",
        "unit-invariant": "FalseUnitInvariance",
        "arm-name-invariant": "FalseArmNameInvariance",
        "size-independent": "FalseSizeIndependence",
        "ignores-outcomes": "FalseIndifferenceToOutcomes",
        "decides-as-simulated": "PeeksAtLaterArrivals",
        "analyses-as-simulated": "StopsByLaterArrivals",
    },
    ESTIMATORS: {
        "runs": "NanSpreads",
        "survives-one-sided-data": "FitsAnEmptyArm",
        "survives-constant-covariates": "NanOnAConstantCovariate",
        "survives-ties": "NanOnTies",
        "survives-imputed-outcomes": "RejectsGuesses",
        "valid-predictions": "FlatSpreads ArmsByPatients HalfFilledSpreads MeansDisagree",
        "several-arms": "TwoArmsOnly",
        "inputs-unchanged": "CentresItsData",
        "repeatable": "GlobalRandomness",
        "no-leaked-state": "RemembersOtherTrials",
        "patient-by-patient": "ScalesByTheBatch",
        "counts-each-outcome-once": "CountsRowsAgain FitsOnce",
        "learns-the-better-arm": "SwapsTheArms",
        "survives-censoring": "NanWithoutEvents",
        "heeds-censoring": "TakesCensoredForEvents",
        "follows-time-at-risk": "AppendsRows GivesDays",
        "honest-spreads": "GivesVariances",
        "unit-invariant": "FalseUnitInvariance",
        "joint-agrees": "NewFactorsEachCall LoadingsTooLarge NoiseAsDeviation",
    },
    POPULATIONS: {
        "runs": "Misspelt NeedsAnEvenCount",
        "inputs-unchanged": "AltersItsOption",
        "repeatable": "UnseededGenerator",
        "no-leaked-state": "CountsItsDraws KeepsItsOwnGenerator",
        "independent-patients": "NumbersItsPatients ShufflesItsNumbers Alternates SeedsEveryDraw Balances",
        "fixed-truth": "CentresOnTheBatch",
        "stays-hidden": "HidesTooLate",
        "outcomes-match-means": "ClipsItsOutcomes HalvesTheEffect OneNoiseForAll MeansUnrestricted ByRow",
    },
}
FAULTS = [
    pytest.param(file, name, invariant, id=f"{file.stem}-{name}")
    for file, meant in MEANT_FOR.items()
    for invariant, names in meant.items()
    for name in names.split()
]
IN_FULL = ("NumpyGlobalRandomness", "PrivateCoin", "ListOnTheClass", "FlatSpreads", "CountsItsDraws")
SHRUNK = ("Misspelt", "NumpyGlobalRandomness", "FalseSizeIndependence")
CRASHES = ("runs", "survives", "valid-probabilities")
# Estimators are checked by themselves, so most policies take the quickest.
OWN_ESTIMATOR = ("frugal", "epochs", "minmaxpics")
OPTIONS = {name: {"estimator": "linear"} for name in kinds.installed("policies") if name not in OWN_ESTIMATOR}
OPTIONS["sklearn"] = {"members": 3, "regressor": "Ridge"}
BY_A_SET = """
from simtrial import Decision, Policy
from levels import FIRST

class Picky(Policy):
    def decide(self, x, evidence):
        return Decision(1.0 if (x[0] > 0) == (FIRST == "high") else 0.5)
"""


def leave_out(monkeypatch, is_left_out):
    families = [
        replace(each, invariants=tuple(one for one in each.invariants if not is_left_out(one.name)))
        for each in checking.FAMILIES
    ]
    monkeypatch.setattr(checking, "FAMILIES", families)


@pytest.fixture
def in_one_process(monkeypatch):
    leave_out(monkeypatch, lambda name: name == "same-in-every-process")


def faults(plug_in, **options):
    return [result for result in check(plug_in, examples=1, **options) if not result.ok]


def options_for(kind):
    if kind == "formula":
        return {"covariates": {"x": "normal"}, "arms": {"a": "1", "b": "exp(x)"}, "outcome": "count"}
    if kind in ("fitted", "table"):
        x, noise = np.random.default_rng(0).normal(size=(2, 80))
        data = pd.DataFrame({"arm": [0, 1] * 40, "x": x, "y": x + noise})
        return {"data": data, "arm": "arm", "outcome": "y", "covariates": ["x"]}
    return OPTIONS.get(kind, {})


@pytest.mark.hypothesis
@pytest.mark.usefixtures("in_one_process")
@pytest.mark.parametrize("kind", [k for each in checking.FAMILIES for k in kinds.installed(each.base.family)])
def test_every_built_in_kind_passes(kind, pytestconfig):
    # Each example is a study for every invariant, so `--effort` adds them more slowly than elsewhere.
    examples, seed = 1 + pytestconfig.option.effort // 10, int(pytestconfig.option.hypothesis_seed or 0)
    verdicts = check({"kind": kind} | options_for(kind), examples=examples, seed=seed)
    assert [str(verdict) for verdict in verdicts if not verdict.ok] == []
    assert all(verdict.studies for verdict in verdicts if verdict.status == "passed")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("file", "name", "invariant"), FAULTS)
def test_a_broken_plug_in_fails_its_own_check_alone(file, name, invariant, tmp_path, monkeypatch):
    # To save time, most meet only their own invariant and those that a fault most easily spills into,
    # and their failing studies are not made smaller.
    kept = (invariant, "runs", "valid", "inputs", "repeatable")
    leave_out(
        monkeypatch, lambda each: each.startswith("same-in") if name in IN_FULL else not each.startswith(kept)
    )
    if name not in IN_FULL + SHRUNK:
        monkeypatch.setattr(
            checking, "smallest_failure", lambda *a, shrinks: smallest_failure(*a, shrinks=False)
        )
    (failure,) = (v for v in check(f"{file}:{name}", examples=1) if v.status == "failed")
    assert failure.invariant == invariant
    assert failure.why and all(part in str(failure) for part in (invariant, failure.why, failure.study))
    if file != BROKEN:
        return
    (tmp_path / "smallest.toml").write_text(failure.study)
    study = Study.from_file(tmp_path / "smallest.toml")
    if invariant.startswith(CRASHES):
        with pytest.raises(RunError, match="a trial failed"):
            simtrial.run(study, jobs=1, progress=False)
    if name in SHRUNK:
        # The fault shows at the first decision after a run-in of 50.
        assert study.patients == 51


def test_an_estimators_failing_study_fails_in_a_run_too(tmp_path, monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "valid-predictions"))
    _, failure = check(f"{ESTIMATORS}:FlatSpreads", examples=1)
    assert (failure.invariant, failure.status) == ("valid-predictions", "failed")
    assert all(word in failure.detail for word in ("FlatSpreads", "`predict`", "spreads", "shape"))
    (tmp_path / "smallest.toml").write_text(failure.study)
    with pytest.raises(RunError, match="FlatSpreads"):
        simtrial.run(Study.from_file(tmp_path / "smallest.toml", {"patients": 20}), jobs=1, progress=False)


def test_a_choice_that_hangs_on_the_order_of_a_set_is_found(tmp_path, monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "same-in-every-process"))
    (tmp_path / "picky.py").write_text(BY_A_SET)
    (tmp_path / "levels.py").write_text('FIRST = next(iter({"low", "high"}))')
    (fault,) = faults({"kind": f"{tmp_path / 'picky.py'}:Picky", "estimator": "linear"})
    assert (fault.invariant, fault.status) == ("same-in-every-process", "failed")
    assert "PYTHONHASHSEED" in fault.detail and "decision 1 " in fault.detail


def test_a_run_reports_the_policys_own_exception_whatever_its_constructor():
    policies = {"p": f"{BROKEN}:RaisesWhatCannotBeCopied"}
    study = Study(replicates=1, patients=60, population="scenario-1", policies=policies)
    with pytest.raises(RunError, match=r"(?s)in chance.*JSONDecodeError: Expecting"):
        simtrial.run(study, jobs=1, progress=False)


@pytest.mark.usefixtures("in_one_process")
@pytest.mark.parametrize(
    ("file", "name"),
    [
        (BROKEN, "SimulatesItsChance"),
        (BROKEN, "BootstrapsItsRule"),
        (ESTIMATORS, "SoundJoint"),
        (ESTIMATORS, "RefusesThreeArms"),
        (ESTIMATORS, "Exponential"),
        (POPULATIONS, "RareAndSkewed"),
        (POPULATIONS, "Times"),
    ],
)
def test_what_only_looks_suspect_passes(file, name, monkeypatch):
    leave_out(monkeypatch, lambda each: each.startswith("survives") and name != "Exponential")
    assert faults(f"{file}:{name}") == []


def test_the_family_follows_from_a_name_a_class_or_an_instance(monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "fixed-truth"))
    kind = kinds.find("populations", "scenario-1")
    for population in ("scenario-1", kind, kind(), {"kind": kind}, "populations.scenarios:Scenario1"):
        assert [each.invariant for each in check(population, examples=1)] == ["runs", "fixed-truth"]


@pytest.mark.parametrize(
    ("plug_in", "message"),
    [
        ("kernal", "Did you mean 'kernel'"),
        ("json:JSONDecoder", "inherit.*simtrial.Policy.*simtrial.Estimator"),
        ("mine.py", "Name a class in it"),
        ({"width": 2}, "needs a `kind`"),
        ({"kind": "interval", "widht": 2}, "policy: .*'widht'.*'width'"),
        ({"kind": "fitted", "file": "none.csv", "arm": "a", "outcome": "y", "covariates": ["x"]}, "none.csv"),
    ],
)
def test_bad_input_gets_one_message_even_without_pytest(plug_in, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "pytest", None)
    with pytest.raises(InputError, match=message):
        check(plug_in)


def test_a_check_in_which_nothing_ran_does_not_pass(monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "several-arms"))
    (fault,) = faults(f"{BROKEN}:RefusesThreeArms")
    assert (fault.invariant, fault.status, fault.studies) == ("several-arms", "untested", 0)
    assert "not today" in fault.detail


def test_a_policy_that_needs_a_covariate_is_checked_once_it_is_named(monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "survives-constant-covariates"))
    with pytest.raises(InputError, match=r"it needs the covariate age.*--covariates"):
        check(f"{BROKEN}:NeedsAge")
    assert faults(f"{BROKEN}:NeedsAge", covariates=["age"]) == []


def test_a_run_in_too_long_to_pass_brings_a_caution(monkeypatch):
    leave_out(monkeypatch, lambda name: name != "runs")
    (runs,) = check({"kind": "interval", "estimator": "linear", "run_in": 5000}, examples=1)
    assert "never varied" in runs.detail


def test_the_command_prints_a_study_that_runs_and_leaves_nothing_behind(tmp_path, monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "inputs-unchanged"))
    monkeypatch.chdir(tmp_path)
    options = ["--set", "level=0.5", "--examples", "1", "--json"]
    done = CliRunner().invoke(app, ["check", f"{BROKEN}:AltersItsOption", *options])
    assert (done.exit_code, list(tmp_path.iterdir())) == (1, [])
    (failure,) = (row for row in json.loads(done.stdout) if row["status"] == "failed")
    assert "level = 0.5" in failure["study"]
    (tmp_path / "smallest.toml").write_text(failure["study"])
    assert len(simtrial.run(Study.from_file("smallest.toml"), jobs=1, progress=False).trials) == 1


def test_one_line_makes_a_pytest_case_of_each_invariant(monkeypatch):
    leave_out(monkeypatch, lambda name: name not in ("runs", "valid-probabilities"))
    monkeypatch.syspath_prepend(BROKEN.parent)
    case = invariant_tests("broken:AboveOne", examples=1)
    assert case.pytestmark[0].args == ("invariant", ["runs", "valid-probabilities"])
    with pytest.raises(pytest.skip.Exception, match=r"blocked.*valid-probabilities"):
        case("runs")
    with pytest.raises(pytest.fail.Exception, match=r'broken\.py:AboveOne"'):
        case("valid-probabilities")
