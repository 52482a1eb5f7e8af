"""Each broken monitor fails the check meant for it."""

from dataclasses import replace
from pathlib import Path

import pytest

import simtrial
from simtrial import RunError, Study
from simtrial.testing import check, checking, counterexamples

BROKEN = Path(__file__).with_name("broken_monitors.py")
MEANT_FOR = {
    "runs": "Misspelt",
    "survives-no-data": "NeedsAnOutcome",
    "survives-one-sided-data": "NeedsBothArms",
    "survives-ties": "DividesByTheSpread",
    "survives-any-operations": "ExpectsEveryLook",
    "valid-rulings": "AllocationOverOne DropsAnUnknownArm DropsAnArmTwice",
    "keeps-to-its-remit": "AllocatesUnannounced",
    "inputs-unchanged": "MovesTheLook OverwritesTheData AltersItsOption",
    "repeatable": "GlobalRandomness",
    "no-leaked-state": "ListOnTheClass",
    "knows-harm-from-benefit": "NegatesAgain",
    "heeds-selection": "IgnoresSelection",
}


def failure_of(name, invariant, monkeypatch, examples=1):
    """To save time it meets only its own invariant, and `runs` on one study."""
    (family,) = (each for each in checking.FAMILIES if each.noun == "monitor")
    first = replace(family.invariants[0], studies=lambda tested: tested.single_study())
    own = [each for each in family.invariants[1:] if each.name == invariant]
    monkeypatch.setattr(checking, "FAMILIES", [replace(family, invariants=(first, *own))])
    (failure,) = (each for each in check(f"{BROKEN}:{name}", examples=examples) if each.status == "failed")
    return failure


@pytest.mark.parametrize(
    ("name", "invariant"),
    [(name, invariant) for invariant, names in MEANT_FOR.items() for name in names.split()],
)
def test_a_broken_monitor_fails_its_own_check(name, invariant, monkeypatch):
    def unshrunk(*arguments, shrinks):
        return counterexamples.smallest_failure(*arguments, shrinks=False)

    monkeypatch.setattr(checking, "smallest_failure", unshrunk)
    examples = 10 if invariant == "survives-any-operations" else 1
    assert failure_of(name, invariant, monkeypatch, examples).invariant == invariant


def test_the_failing_study_fails_in_a_run_too(tmp_path, monkeypatch):
    (tmp_path / "smallest.toml").write_text(
        failure_of("AllocationOverOne", "valid-rulings", monkeypatch).study
    )
    with pytest.raises(RunError, match="AllocationOverOne"):
        simtrial.run(Study.from_file(tmp_path / "smallest.toml"), jobs=1, progress=False)
