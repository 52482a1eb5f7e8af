"""Holds a policy to every invariant, and reports each fault once, under the invariant that it breaks."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from simtrial.contracts import Policy
from simtrial.contracts.setting import RUN_IN
from simtrial.errors import InputError
from simtrial.study.messages import about
from simtrial.study.refusals import plug_in_at_fault
from simtrial.testing import experiments
from simtrial.testing.invariants import INVARIANTS, Invariant, Subject
from simtrial.testing.searching import as_toml, smallest_failure
from simtrial.testing.strategies import CENTRED, Table
from simtrial.testing.watching import Breach, Refused, chances_in

EXAMPLES = 10
PILOT_PATIENTS = (80, 200, 600)
_BY_NAME = {invariant.name: invariant for invariant in INVARIANTS}


@dataclass(frozen=True)
class Verdict:
    """How a policy fared against one invariant."""

    invariant: str
    status: Literal["passed", "failed", "blocked", "untested", "not claimed"]
    """`blocked`: another invariant's failure stood in the way. `untested`: the policy refused every study."""
    studies: int = 0
    """How many studies it passed."""
    detail: str = ""
    why: str = ""
    """Why the invariant matters."""
    study: str | None = None
    """The smallest failing study found, as TOML."""

    @property
    def ok(self) -> bool:
        return self.status in ("passed", "not claimed")

    def __str__(self) -> str:
        text = f"{self.invariant}: {self.status}. {self.detail}".rstrip()
        if self.study is None:
            return text
        return f"{text}\n\nWhy it matters: {self.why}\n\n# The smallest failing study found:\n{self.study}"


def check(
    policy: Any, *, examples: int = EXAMPLES, seed: int = 0, covariates: Sequence[str] = ()
) -> list[Verdict]:
    """A verdict on each invariant, from about `examples` generated studies apiece.

    `policy` is a kind, a table of `kind` and options, a class or an instance. `covariates` names the
    generated covariates, for a policy that asks for some by name.
    """
    if examples < 1:
        raise InputError(f"examples is {examples}. Give 1 or more.")
    with about("policy"):
        chosen = Policy.model_validate(policy)
    with plug_in_at_fault(chosen):
        chosen.traits()
    with threadpool_limits(limits=1):
        return _Examination(chosen, tuple(covariates), examples, seed).verdicts()


def invariant_tests(
    policy: Any, *, examples: int = EXAMPLES, seed: int = 0, covariates: Sequence[str] = ()
) -> Callable[[str], None]:
    """A pytest case for each invariant: `test_mine = invariant_tests(Mine)`. The arguments are `check`'s."""
    import pytest

    @cache
    def verdicts() -> dict[str, Verdict]:
        found = check(policy, examples=examples, seed=seed, covariates=covariates)
        return {verdict.invariant: verdict for verdict in found}

    @pytest.mark.parametrize("invariant", list(_BY_NAME))
    def test(invariant: str) -> None:
        verdict = verdicts()[invariant]
        if verdict.status in ("blocked", "not claimed"):
            pytest.skip(str(verdict))
        if not verdict.ok:
            pytest.fail(str(verdict), pytrace=False)

    return test


class _Examination:
    def __init__(self, policy: Policy, covariates: tuple[str, ...], examples: int, seed: int) -> None:
        self._examples, self._seed = examples, seed
        self._failures: dict[str, Verdict] = {}
        self._crashes: dict[Hashable, str] = {}
        self._subject, self._caution = _piloted(Subject(policy, covariates, patients=0))

    def verdicts(self) -> list[Verdict]:
        found = {}
        for invariant in INVARIANTS:
            found[invariant.name] = verdict = self._examine(invariant)
            if invariant.name == "several-arms" and verdict.status == "passed":
                self._subject = replace(self._subject, arms=(2, 2, 3))
        if found["runs"].ok:
            found["runs"] = replace(found["runs"], detail=self._caution)
        # A later invariant's studies may have shown up the breach of an earlier one.
        return [replace(each, why=_BY_NAME[name].why) for name, each in (found | self._failures).items()]

    def _examine(self, invariant: Invariant) -> Verdict:
        name = invariant.name
        if invariant.trait and not invariant.applies_to(self._subject.policy.traits()):
            return Verdict(
                name, "not claimed", detail=f"Its trait {invariant.trait[0]} is {not invariant.trait[1]}."
            )
        while name not in self._failures:
            if causes := [other for other in invariant.needs if other in self._failures]:
                return Verdict(name, "blocked", detail=f"Mend {causes[0]} first.")
            if verdict := self._search(invariant):
                return verdict
        return self._failures[name]

    def _search(self, invariant: Invariant) -> Verdict | None:
        """None if a new failure was recorded, which may be another invariant's."""
        passed, obstacles, refusals = 0, [], []

        def breach_in(table: Table) -> Breach | None:
            nonlocal passed
            try:
                invariant.experiment(table)
            except Refused as refusal:
                refusals.append(str(refusal))
                raise
            except Breach as breach:
                if breach.invariant is None:
                    is_strain = invariant.name.startswith("survives") or breach.crash is None
                    breach.invariant = invariant.name if is_strain else "runs"
                cause = self._crashes.get(breach.crash, breach.invariant)
                if cause not in self._failures:
                    return breach
                obstacles.append(cause)
            else:
                passed += 1
            return None

        kinds = invariant.studies(self._subject)
        for tables in kinds:
            if failure := smallest_failure(tables, breach_in, ceil(self._examples / len(kinds)), self._seed):
                self._record(*failure)
                return None
        if obstacles:
            return Verdict(invariant.name, "blocked", passed, f"Mend {obstacles[0]} first.")
        if not passed:
            return Verdict(invariant.name, "untested", detail=f"Every study was refused: {refusals[0]}")
        return Verdict(invariant.name, "passed", passed)

    def _record(self, table: Table, breach: Breach) -> None:
        name = str(breach.invariant)
        if name == "no-leaked-state":
            table = table | {"replicates": 2}
        self._failures[name] = Verdict(name, "failed", detail=breach.detail, study=as_toml(table))
        if breach.crash is not None:
            self._crashes[breach.crash] = name


def _piloted(subject: Subject) -> tuple[Subject, str]:
    """Learn what the policy needs of a study, and how long its run-in is. A caution comes with it."""
    try:
        return _sized(subject)
    except Refused as refusal:
        try:
            return _sized(replace(subject, required=(("delta", 0.25),)))
        except Refused:
            raise InputError(
                f"nothing can be checked, since a plain study is refused: {refusal} If the policy needs "
                "covariates by name, give them, as in --covariates age,marker."
            ) from None


def _sized(subject: Subject) -> tuple[Subject, str]:
    run_in, caution = _run_in(subject), ""
    if run_in is None and subject.policy.traits().adaptive:
        caution = (
            f"Caution: its chances never varied in a trial of {PILOT_PATIENTS[-1]} patients. "
            "If its run-in is longer than that, shorten it and check again."
        )
    return replace(subject, patients=max(run_in or 0, RUN_IN) * 6 // 5 + 25), caution


def _run_in(subject: Subject) -> int | None:
    """How many outcomes the policy knew when its chances first varied, in a trial with a plain effect."""
    covariates = subject.covariates or ("x1", "x2")
    population = {
        "kind": "formula",
        "covariates": dict.fromkeys(covariates, CENTRED[0]),
        "arms": {"control": "0", "treated": f"1 + 4 * {covariates[0]}"},
    }
    for patients in PILOT_PATIENTS:
        table: Table = {
            "patients": patients,
            "population": population,
            "policies": {"checked": subject.policy},
            "operations": {"max_screened": 2 * patients},
        }
        try:
            trial = experiments.run(table | dict(subject.required))
        except Breach as breach:
            return breach.outcomes_known
        for decision, known in zip(trial.decisions, trial.outcomes_known, strict=True):
            if decision.stop or chances_in(decision) != chances_in(trial.decisions[0]):
                return known
    return None
