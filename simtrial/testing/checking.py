"""Checks a plug-in against its family's invariants, and reports each fault under the one that it breaks."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import Any, Generic, Literal, cast

from threadpoolctl import threadpool_limits

from simtrial.contracts.component import Component
from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.protocol.messages import about
from simtrial.testing.counterexamples import as_toml, smallest_failure
from simtrial.testing.families import FAMILIES
from simtrial.testing.invariants import Family, Invariant, Refused, S, Violation
from simtrial.testing.strategies import Table

EXAMPLES = 10


@dataclass(frozen=True)
class CheckResult:
    """Reports how a plug-in fared against one invariant."""

    invariant: str
    status: Literal["passed", "failed", "blocked", "untested", "not claimed"]
    """An invariant is `blocked` by another's failure, and `untested` if every study was refused."""
    studies: int = 0
    """This counts the studies that the plug-in passed."""
    detail: str = ""
    why: str = ""
    """This says why the invariant matters."""
    study: str | None = None
    """This is the smallest failing study found, as TOML."""

    @property
    def ok(self) -> bool:
        return self.status in ("passed", "not claimed")

    def __str__(self) -> str:
        text = f"{self.invariant}: {self.status}. {self.detail}".rstrip()
        if self.study is None:
            return text
        return f"{text}\n\nWhy it matters: {self.why}\n\n# The smallest failing study found:\n{self.study}"


class _Checker(Generic[S]):
    """Tests one plug-in against each invariant in turn, and reports each fault once."""

    def __init__(self, invariants: Sequence[Invariant[S]], tested: S, examples: int, seed: int) -> None:
        self._invariants, self._tested, self._examples, self._seed = invariants, tested, examples, seed
        self._failures: dict[str, CheckResult] = {}
        self._crashes: dict[Hashable, str] = {}

    def results(self, caution: str) -> list[CheckResult]:
        found = {}
        for invariant in self._invariants:
            found[invariant.name] = result = self._examine(invariant)
            if result.status == "passed":
                self._tested = invariant.once_passed(self._tested)
        if found["runs"].ok:
            found["runs"] = replace(found["runs"], detail=caution)
        # A later invariant's studies may have shown up the violation of an earlier one.
        reasons = {invariant.name: invariant.why for invariant in self._invariants}
        return [replace(each, why=reasons.get(name, "")) for name, each in (found | self._failures).items()]

    def _examine(self, invariant: Invariant[S]) -> CheckResult:
        name = invariant.name
        if exemption := invariant.exemption(self._tested):
            return CheckResult(name, "not claimed", detail=exemption)
        while name not in self._failures:
            if causes := [other for other in invariant.needs if other in self._failures]:
                return CheckResult(name, "blocked", detail=f"Mend {causes[0]} first.")
            if result := self._search(invariant):
                return result
        return self._failures[name]

    def _search(self, invariant: Invariant[S]) -> CheckResult | None:
        """Search for a counterexample. Return None if one was recorded, perhaps for another invariant."""
        passed, obstacles, refusals = 0, [], []

        def violation_in(table: Table) -> Violation | None:
            nonlocal passed
            try:
                invariant.experiment(table)
            except Refused as refusal:
                refusals.append(str(refusal))
                raise
            except Violation as violation:
                if violation.invariant is None:
                    is_stress_test = invariant.name.startswith("survives") or violation.crash is None
                    violation.invariant = invariant.name if is_stress_test else "runs"
                cause = self._crashes.get(violation.crash, violation.invariant)
                if cause not in self._failures:
                    return violation
                obstacles.append(cause)
            else:
                passed += 1
            return None

        strata = invariant.studies(self._tested)
        for tables in strata:
            examples = ceil(self._examples / len(strata))
            if failure := smallest_failure(
                tables, violation_in, examples, self._seed, shrinks=invariant.shrinks
            ):
                self._record(*failure)
                return None
        if obstacles:
            return CheckResult(invariant.name, "blocked", passed, f"Mend {obstacles[0]} first.")
        if not passed:
            return CheckResult(invariant.name, "untested", detail=f"Every study was refused: {refusals[0]}")
        return CheckResult(invariant.name, "passed", passed)

    def _record(self, table: Table, violation: Violation) -> None:
        name = str(violation.invariant)
        if name == "no-leaked-state":
            table = table | {"replicates": 2}
        self._failures[name] = CheckResult(name, "failed", detail=violation.detail, study=as_toml(table))
        if violation.crash is not None:
            self._crashes[violation.crash] = name


def check(
    policy: Any, *, examples: int = EXAMPLES, seed: int = 0, covariates: Sequence[str] = ()
) -> list[CheckResult]:
    """Test each invariant of a plug-in's family on about `examples` generated studies.

    `policy` is a policy, an estimator, a population or a monitor: a kind, a table of `kind` and options, a
    class or an instance. `covariates` names the generated covariates, for one that asks for some by name.
    """
    if examples < 1:
        raise InputError(f"examples is {examples}. Give 1 or more.")
    family = _family_of(policy)
    with about(family.noun):
        chosen = family.base.model_validate(_with_examples(policy, family))
    with threadpool_limits(limits=1):
        tested, caution = family.prepare(chosen, tuple(covariates))
        return _Checker(family.invariants, tested, examples, seed).results(caution)


def invariant_tests(
    policy: Any, *, examples: int = EXAMPLES, seed: int = 0, covariates: Sequence[str] = ()
) -> Callable[[str], None]:
    """Make a pytest case of each invariant, as in `test_mine = invariant_tests(Mine)`.

    The arguments are those of `check`.
    """
    import pytest

    @cache
    def results() -> dict[str, CheckResult]:
        found = check(policy, examples=examples, seed=seed, covariates=covariates)
        return {result.invariant: result for result in found}

    @pytest.mark.parametrize("invariant", [each.name for each in _family_of(policy).invariants])
    def test(invariant: str) -> None:
        result = results()[invariant]
        if result.status in ("blocked", "not claimed"):
            pytest.skip(str(result))
        if not result.ok:
            pytest.fail(str(result), pytrace=False)

    return test


def _with_examples(plug_in: Any, family: Family[Any]) -> Any:
    """Fill each required option that is not given with the first of its field's `examples`."""
    if isinstance(plug_in, family.base):
        return plug_in
    table = dict(plug_in) if isinstance(plug_in, Mapping) else {"kind": plug_in}
    fields = cast(type[Component], kinds.find(family.base.family, table["kind"])).model_fields.items()
    return {name: each.examples[0] for name, each in fields if each.is_required() and each.examples} | table


def _family_of(plug_in: Any) -> Family[Any]:
    """Find a plug-in's family. A name that several families share goes to the first of them."""
    kind = plug_in.get("kind") if isinstance(plug_in, Mapping) else plug_in
    if kind is None:
        raise InputError("the plug-in needs a `kind`. Give a name, or 'file.py:Class'.")
    if isinstance(kind, str):
        named = {name: each for each in FAMILIES[::-1] for name in kinds.installed(each.base.family)}
        if kind in named:
            return named[kind]
        if not (":" in kind or kind.endswith(".py")):
            raise InputError(
                f"unknown kind {kind!r}. {suggest(kind, named)} Name your own as 'file.py:Class'."
            )
        kind = kinds.find(FAMILIES[0].base.family, kind)
    kind = kind if isinstance(kind, type) else type(kind)
    for family in FAMILIES:
        if issubclass(kind, family.base):
            return family
    bases = " or ".join(f"simtrial.{family.noun.capitalize()}" for family in FAMILIES)
    raise InputError(f"the class {kind.__name__} must inherit from {bases}.")
