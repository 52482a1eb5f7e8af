"""A user's class reaches the workers from wherever it lives, and its failures are named."""

import json
import os
import sys
from types import ModuleType
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from small_studies import EVERYONE, STUDY_TEXT, assert_same_tables, command, run, study
from threadpoolctl import threadpool_limits

import simtrial
from policies.estimators.linear import Linear
from simtrial import Decision, Policy
from simtrial.parsing import kinds
from simtrial.study.objects import identity_of

HALF = """
import functools

from simtrial import Decision, Policy
from neighbour import SHARE

@functools.cache
def factorial(number):
    return number * factorial(number - 1) if number else 1

@functools.singledispatch
def unit(value):
    return 0

unit.register(int, lambda value: 1)

class Half(Policy):
    scale: float = 1.0

    @functools.cached_property
    def chance(self):
        return SHARE * self.scale * self.one()

    @staticmethod
    @functools.lru_cache(maxsize=2)
    def one():
        return unit(3) * factorial(3) / 6

    def decide(self, x, evidence):
        print("this must not spoil --json")
        return Decision(self.chance)
"""


def test_a_file_a_module_and_an_entry_point_reach_the_workers(tmp_path):
    package = tmp_path / "site"
    (package / "other-1.dist-info").mkdir(parents=True)
    (package / "other-1.dist-info" / "METADATA").write_text("Name: other\nVersion: 1\n")
    (package / "other-1.dist-info" / "entry_points.txt").write_text("[simtrial.policies]\nhalf = c:Half\n")
    text, ways = STUDY_TEXT, {"a": "own/policies.py:Half", "b": "mine:Half", "c": "half"}
    for name, file in zip(ways, ("own/policies.py", "mine.py", "site/c.py"), strict=True):
        (tmp_path / file).parent.mkdir(exist_ok=True)
        (tmp_path / file).write_text(HALF.replace("neighbour", f"beside_{name}"))
        (tmp_path / file).with_stem(f"beside_{name}").write_text("SHARE = 0.5")
        text += f'[policies.{name}]\nkind = "{ways[name]}"\nestimator = "linear"\nscale = 1.5\n'
    (tmp_path / "study.toml").write_text(text)
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = command("run", "study.toml", "--out", "out", "--jobs", 2, "--json", cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    assert [row["policy"] for row in json.loads(done.stdout)] == ["all", "active", *ways]
    events = pd.read_parquet(tmp_path / "out/events", filters=[("policy", "in", list(ways))])
    assert set(events["enroll_probability"].dropna()) == {0.75}


def test_a_class_with_no_file_reaches_the_workers_as_from_a_notebook():
    exec(HALF.replace("from neighbour import SHARE", "SHARE = 0.5"), cells := {"__name__": "__main__"})
    results = simtrial.run(study(cells["Half"](estimator="linear"), replicates=2), jobs=2, progress=False)
    assert set(results.events["enroll_probability"].dropna()) == {0.5}


ANNOTATED = """
import functools
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from simtrial import Decision, Policy

if TYPE_CHECKING:
    from simtrial import Evidence

@dataclass
class Seen:
    evidence: "Evidence"

class Chance(NamedTuple):
    share: float
    evidence: "Evidence"

@contextmanager
def seeing(evidence: "Evidence"):
    yield Seen(evidence)

@functools.cache
def one(evidence: "Evidence" = None):
    return 1

class Mine(Policy):
    share: float = 0.5
    _seen: "Evidence"

    def decide(self, x, evidence: "Evidence") -> Decision:
        with seeing(evidence) as seen:
            return Decision(Chance(self.share * one(), seen.evidence).share)
"""
# From Python 3.14 annotations are evaluated only on demand, so they need no quotes.
ANNOTATED = ANNOTATED.replace('"Evidence"', "Evidence") if sys.version_info >= (3, 14) else ANNOTATED


@pytest.mark.filterwarnings("error:.*runs in one process")
def test_a_plug_in_whose_annotations_only_a_type_checker_knows_reaches_the_workers(tmp_path):
    (tmp_path / "own.py").write_text(ANNOTATED)
    own = study({"kind": f"{tmp_path / 'own.py'}:Mine", "estimator": "linear"}, replicates=2, patients=4)
    assert set(simtrial.run(own, jobs=2, progress=False).events["enroll_probability"].dropna()) == {0.5}


def test_a_scripts_plug_in_with_an_option_extends_its_run(tmp_path, monkeypatch):
    for replicates, jobs in [(1, 1), (3, 2), (4, 1)]:
        monkeypatch.setitem(sys.modules, "__main__", script := ModuleType("__main__"))
        exec(ANNOTATED, vars(script))
        for _ in range(2):  # A class that has been used is still the same class.
            own = study(script.Mine(estimator="linear"), replicates=replicates, patients=4)
            assert len(simtrial.run(own, tmp_path, jobs=jobs, progress=False).trials) == replicates


@pytest.mark.parametrize(
    ("family", "kind", "file"),
    [("policies", "everyone", "policies.py"), ("populations", "scenario-1", "populations/__init__.py")],
)
def test_a_file_or_folder_that_hides_our_package_is_named(tmp_path, monkeypatch, family, kind, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    ours = {name: module for name, module in sys.modules.items() if name.partition(".")[0] != family}
    with mock.patch.dict(sys.modules, ours, clear=True), pytest.raises(simtrial.InputError) as refusal:
        kinds.find(family, kind)
    assert f"{tmp_path / file.split('/')[0]} hides the package" in str(refusal.value)
    assert "Rename that" in str(refusal.value)


@pytest.mark.parametrize("kind", ["populations.mine:Mine", "populations:Mine", "populations/mine.py:Mine"])
def test_a_users_package_that_ours_hides_is_named(tmp_path, kind):
    (tmp_path / "populations").mkdir()
    (tmp_path / "populations" / "__init__.py").write_text("class Mine: ...")
    (tmp_path / "populations" / "mine.py").write_text("from populations import Mine")
    with kinds.relative_to(tmp_path), pytest.raises(simtrial.InputError, match="Rename yours"):
        kinds.find("populations", kind)


def from_file(folder, top, chance):
    code = f"from simtrial import *\n{top}\nclass Mine(Policy):\n def decide(self, x, evidence):\n  {chance}"
    (folder / "own.py").write_text(code)
    return study({"kind": f"{folder / 'own.py'}:Mine", "estimator": "linear"}, replicates=2, patients=2)


def test_a_plug_in_that_cannot_travel_runs_in_this_process(tmp_path):
    locking = from_file(
        tmp_path, "import threading; LOCK = threading.Lock()", "with LOCK: return Decision(1)"
    )
    with pytest.warns(UserWarning, match="lock.*runs in one process"):
        assert len(simtrial.run(locking, jobs=2, progress=False).trials) == 2


def test_workers_follow_a_change_of_folder_or_environment(tmp_path, monkeypatch):
    answer = "return Decision(1, int(Path('number').read_text()), int(os.environ.get('NUMBER', 0)))"
    reading = from_file(tmp_path, "import os; from pathlib import Path", answer)
    for number in (1, 0):
        (tmp_path / f"{number}").mkdir()
        (tmp_path / f"{number}/number").write_text(f"{number}")
        monkeypatch.chdir(tmp_path / f"{number}")
        monkeypatch.setenv("NUMBER", "1") if number else monkeypatch.delenv("NUMBER")
        events = simtrial.run(reading, jobs=2, progress=False).events
        assert set(events["estimate"].dropna()) == set(events["lower"].dropna()) == {number}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import beside", "Import a neighbouring file at the top"),
        ("raise Own('no')", "Own: no"),
        ("self.rng.normal(0, -1)", "ValueError"),
    ],
)
def test_a_failure_starts_from_the_users_line(tmp_path, line, message):
    (tmp_path / "beside.py").write_text("")
    with pytest.raises(simtrial.RunError, match=rf"1\): own\.py, line 5, in `decide`: ([^_]* )?{message}"):
        simtrial.run(from_file(tmp_path, "class Own(Exception): ...", line), jobs=1, progress=False)


class Unlucky(Policy):
    fatal: float

    def decide(self, x, evidence):
        return Decision(1 / bool(x[0] != self.fatal))


def test_a_failure_on_a_worker_names_the_trial_and_keeps_the_others(tmp_path):
    fatal = run(replicates=6, seed=9).log("p", replicate=5)["x_x1"][0]
    policies = {"fine": EVERYONE, "unlucky": Unlucky(fatal=fatal, estimator="linear")}
    with pytest.raises(simtrial.RunError, match="policy 'unlucky', replicate 5, seed 9") as failure:
        simtrial.run(study(policies=policies, replicates=6, seed=9), tmp_path, jobs=2, progress=False)
    assert "9): test_plug_ins.py, line" in str(failure.value)
    assert "in decide" in str(failure.value) and "simpy" not in str(failure.value)
    assert "ZeroDivisionError" in str(failure.value)
    with pytest.warns(UserWarning, match="unfinished"):
        assert len(simtrial.load(tmp_path).trials) >= 3


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (True, "Return a simtrial.Decision"),
        (Decision(1.5), "from 0 to 1"),
        (Decision(float("nan")), "from 0 to 1"),
        (Decision(1, lower=float("nan")), "NaN"),
        (Decision(1, arm_probabilities=[0.5, 0.5]), "picks_arms"),
        (Decision(1, stop=np.array([True, False])), "Wrong's `decide` gave stop"),
    ],
)
def test_an_invalid_answer_stops_the_run(answer, complaint):
    class Wrong(Policy):
        def decide(self, x, evidence):
            return answer

    with pytest.raises(simtrial.RunError, match=complaint):
        run(Wrong())


def test_arm_probabilities_that_are_no_list_are_blamed_on_the_policy():
    class OneChance(Policy):
        def traits(self):
            return simtrial.Traits(picks_arms=True)

        def decide(self, x, evidence):
            return Decision(1, arm_probabilities=0.5)

    with pytest.raises(simtrial.RunError, match="OneChance's `decide` gave the arm_probabilities"):
        run(OneChance())


def test_a_bad_joint_posterior_stops_the_run():
    class NoNoise(Linear):
        def joint_posterior(self, x):
            joint = super().joint_posterior(x)
            return joint._replace(noise=joint.noise * float("nan"))

    with pytest.raises(simtrial.RunError, match="`joint_posterior` gave NaN"):
        run({"kind": "interval", "estimator": NoNoise()})


def test_a_file_that_exits_or_is_interrupted_is_not_left_half_loaded(tmp_path):
    (tmp_path / "exits.py").write_text("raise SystemExit(2)")
    (tmp_path / "slow.py").write_text("raise KeyboardInterrupt")
    with pytest.raises(simtrial.InputError, match="SystemExit at line 1 of exits"):
        study({"kind": f"{tmp_path / 'exits.py'}:Mine"})
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            study({"kind": f"{tmp_path / 'slow.py'}:Mine"})


class CountsThreads(Policy):
    def decide(self, x, evidence):
        from threadpoolctl import threadpool_info

        return Decision(1.0, estimate=max(pool["num_threads"] for pool in threadpool_info()))


@pytest.mark.parametrize("jobs", [1, 2])
def test_trials_use_one_blas_thread(jobs):
    with threadpool_limits(4):
        results = simtrial.run(study(CountsThreads(), patients=2, replicates=2), jobs=jobs, progress=False)
    assert set(results.events["estimate"].dropna()) == {1}


def test_workers_and_blas_threads_change_no_table(tmp_path):
    text = STUDY_TEXT.replace('"linear"', '"gp"') + '[policies.frugal]\nkind = "frugal"\nrun_in = 20\n'
    (tmp_path / "study.toml").write_text(text)
    same = simtrial.Study.from_file(tmp_path / "study.toml")
    with threadpool_limits(4):
        alone = simtrial.run(same, jobs=1, progress=False)
    shared = simtrial.run(same, jobs=2, progress=False)
    assert_same_tables(alone.folder, shared.folder)


def test_a_change_that_no_fingerprint_sees_still_stops_a_resume(tmp_path):
    chance = [1.0]

    class Borrowing(Policy):
        def decide(self, x, evidence):
            return Decision(chance[0])

    run(Borrowing(estimator="linear"), out=tmp_path)
    chance[0] = 0.1
    with pytest.raises(simtrial.InputError, match="now comes out otherwise"):
        run(Borrowing(estimator="linear"), out=tmp_path, replicates=2)
    assert len(simtrial.load(tmp_path).trials) == 1


def test_a_notebooks_later_variable_makes_another_study_only_if_a_plug_in_uses_it():
    cell = {"__name__": "cells", "Policy": Policy, "share": 0.5}
    exec("class Mine(Policy):\n def decide(self, x, evidence): return share * evidence.day", cell)
    before = identity_of(cell["Mine"])
    cell["day"] = 3
    assert identity_of(cell["Mine"]) == before
    cell["share"] = 0.6
    assert identity_of(cell["Mine"]) != before


def test_a_folder_left_without_trials_takes_the_mended_study(tmp_path):
    with pytest.raises(simtrial.RunError):
        run(Unlucky(fatal=run().events["x_x1"][0]), out=tmp_path)
    assert len(run(out=tmp_path).trials) == 1
