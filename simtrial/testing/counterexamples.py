"""Searches for a study that breaks an invariant, shrinks it within a fixed effort, and writes it as TOML."""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

import tomli_w
from hypothesis import Phase, Verbosity, assume, find, settings
from hypothesis.errors import NoSuchExample, Unsatisfiable
from hypothesis.strategies import SearchStrategy

from simtrial.contracts.component import Component
from simtrial.parsing import kinds
from simtrial.study.editing import as_data, changed, given_options
from simtrial.study.objects import label_of
from simtrial.testing.invariants import Refused, Violation
from simtrial.testing.strategies import Table

SHRINKING_RUNS = 25
# A call runs nothing if its study was tried before, or is refused.
CALLS_A_RUN = 20


class _EffortSpent(BaseException):
    """Ends a search. Hypothesis lets it through, and has no setting of its own that bounds shrinking."""


def smallest_failure(
    tables: SearchStrategy[Table],
    violation_in: Callable[[Table], Violation | None],
    examples: int,
    seed: int,
    *,
    shrinks: bool,
) -> tuple[Table, Violation] | None:
    """Try `examples` different studies that are not refused, and return the smallest that fails, if any."""
    search = _CounterexampleSearch(violation_in, examples, SHRINKING_RUNS if shrinks else 0)
    effort = settings(
        max_examples=2 * examples + 10,
        database=None,
        deadline=None,
        derandomize=False,
        phases=(Phase.generate, Phase.shrink),
        verbosity=Verbosity.quiet,
    )
    with suppress(NoSuchExample, Unsatisfiable, _EffortSpent):
        find(tables, search.fails_within_effort, settings=effort, random=Random(seed))
    if not search.failures:
        return None
    best, violation = search.failures[min(search.failures, key=len)]
    if not shrinks:
        return best, violation
    for path in list(_optional_keys(best)):
        if search.fails(simpler := _without(best, path)):
            best = simpler
    return search.failures[as_toml(_with_fewest_patients(best, search.fails))]


class _CounterexampleSearch:
    """Runs each study once, so that a plug-in that is not repeatable cannot unsettle Hypothesis."""

    def __init__(
        self, violation_in: Callable[[Table], Violation | None], examples: int, shrinking_runs: int
    ) -> None:
        self.failures: dict[str, tuple[Table, Violation]] = {}
        self._violation_in, self._shrinking_runs = violation_in, shrinking_runs
        self._tried: set[str] = set()
        self._refused: set[str] = set()
        self._runs_left, self._calls_left = examples, CALLS_A_RUN * examples
        self._invariant: str | None = None

    def fails(self, table: Table) -> bool:
        """Tell whether a study fails. After the first violation, only those of the same invariant count."""
        if (text := as_toml(table)) not in self._tried:
            self._tried.add(text)
            try:
                violation = self._violation_in(table)
            except Refused:
                self._refused.add(text)
                return False
            self._runs_left -= 1
            if violation and not self.failures:
                self._invariant = violation.invariant
                self._runs_left, self._calls_left = self._shrinking_runs, CALLS_A_RUN * SHRINKING_RUNS
            if violation and violation.invariant == self._invariant:
                self.failures[text] = table, violation
        return text in self.failures

    def fails_within_effort(self, table: Table) -> bool:
        failed = self.fails(table)
        self._calls_left -= 1
        if not (self._runs_left and self._calls_left):
            raise _EffortSpent
        assume(as_toml(table) not in self._refused)
        return failed


def _optional_keys(table: Table) -> Iterator[tuple[str, ...]]:
    yield from [("checkpoints",), ("delta",), ("population", "better")]
    yield from (("operations", key) for key in table["operations"] if key != "max_screened")
    yield ("costs",)


def _without(table: Table, path: tuple[str, ...]) -> Table:
    if len(path) > 1:
        return table | {path[0]: _without(table[path[0]], path[1:])}
    return {key: value for key, value in table.items() if key != path[0]}


def _with_fewest_patients(table: Table, fails: Callable[[Table], bool]) -> Table:
    """Find the fewest patients that still fail, by bisection, since generated studies have a fixed size."""
    passing = 0
    while table["patients"] - passing > 1:
        smaller = changed(table, {"patients": (passing + table["patients"]) // 2})
        if fails(smaller):
            table = smaller
        else:
            passing = smaller["patients"]
    return table


def by_name(part: Any, *, scripts: bool) -> Any:
    """Replace each plug-in by a table of its options and the name by which it can be loaded anew.

    To load a class from the running script is to run all of that again, so it stays a class unless `scripts`.
    """
    if isinstance(part, Component):
        kind = _reachable(type(part)) if scripts or type(part).__module__ != "__main__" else type(part)
        part = {"kind": None} | given_options(part) | {"kind": kind}
    if isinstance(part, dict):
        return {key: by_name(value, scripts=scripts) for key, value in part.items()}
    return part


def as_toml(table: Table) -> str:
    given = {key: value for key, value in table.items() if value != {}}
    return tomli_w.dumps(_without_nulls(as_data(by_name(given, scripts=True), name_object=label_of)))


def _reachable(kind: type[Component]) -> str | type:
    """Name a class so that any process can load it. A lone module, such as a test's, is named by its file."""
    name = kinds.name_of(kind.family, kind)
    module = sys.modules.get(kind.__module__)
    if name in kinds.installed(kind.family):
        return name
    if (
        not (file := getattr(module, "__file__", None))
        or getattr(module, kind.__qualname__, None) is not kind
    ):
        return kind
    if Path(file).with_name("__init__.py").exists():
        return name
    return f"{Path(file).resolve()}:{kind.__qualname__}"


def _without_nulls(part: Any) -> Any:
    """Drop every None, which TOML cannot express."""
    if isinstance(part, dict):
        return {key: _without_nulls(value) for key, value in part.items() if value is not None}
    return [_without_nulls(item) for item in part if item is not None] if isinstance(part, list) else part
