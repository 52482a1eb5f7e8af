"""Defines an invariant, a family of plug-ins that share invariants, and the violation of one."""

import copy
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import simpy
from hypothesis.strategies import SearchStrategy

import simtrial
from simtrial.contracts.component import Component
from simtrial.contracts.validation import InvalidAnswer
from simtrial.errors import InputError
from simtrial.protocol.plan import Plan
from simtrial.study.definition import Study, plans_of
from simtrial.study.editing import as_data
from simtrial.study.objects import label_of
from simtrial.testing.strategies import Table

S = TypeVar("S")
"""This is the type of a plug-in under test, together with what it needs of a study."""

# Sampling is stratified by kind of study, so that a few examples cannot miss a kind.
Strata = list[SearchStrategy[Table]]


@dataclass(frozen=True)
class Invariant(Generic[S]):
    """States a property that must hold in every study, and how to test it."""

    name: str
    why: str
    studies: Callable[[S], Strata]
    experiment: Callable[[Table], object]
    """The experiment raises a Violation if the study shows a fault."""
    exemption: Callable[[S], str | None] = lambda _: None
    """This gives the reason why a plug-in is exempt, or None if it is not."""
    needs: tuple[str, ...] = ()
    """The invariant is blocked if one of these fails, since it would fail for the same cause."""
    shrinks: bool = True
    """Shrinking is turned off where a smaller study could fail by chance, or is costly to try."""
    once_passed: Callable[[S], S] = lambda tested: tested
    """After a pass, this widens the studies that later invariants may use."""


@dataclass(frozen=True)
class Family(Generic[S]):
    """Lists the invariants of one family of plug-ins, such as policies."""

    noun: str
    base: type[Component]
    prepare: Callable[[Any, tuple[str, ...]], tuple[S, str]]
    """Given a plug-in and names for covariates, this returns the plug-in under test and any caution."""
    invariants: tuple[Invariant[S], ...]
    """The first invariant is `runs`, which takes the blame for a crash that no other explains."""


class Refused(Exception):
    """Signals that the plug-in refuses a study, which is not a fault."""


@dataclass
class Violation(Exception):
    """Describes how a plug-in broke an invariant in one study."""

    detail: str
    invariant: str | None = None
    """This names the invariant to blame, if that is clear whichever one was under test."""
    crash: Hashable = None
    """This identifies a crash, so that it is reported once however many studies meet it."""
    outcomes_known: int = 0


def uncheckable(refusal: Refused) -> InputError:
    return InputError(
        f"nothing can be checked, since a plain study is refused: {refusal} If it needs "
        "covariates by name, give them, as in --covariates age,marker."
    )


def plan_of(table: Table) -> Plan:
    """Plan a study on a copy of its population, so that no state can pass to another plan."""
    with during("reading the study"):
        try:
            return plans_of(Study(**table | {"population": copy.deepcopy(table["population"])}))[0]
        except InputError as error:
            raise Refused(str(error).removeprefix("policies.checked: ")) from None


@contextmanager
def during(stage: str) -> Iterator[None]:
    """Turn any unexpected exception in the block into a Violation that names the stage."""
    try:
        yield
    except (Violation, Refused):
        raise
    except Exception as error:
        raise crash(error, stage) from None


def crash(error: Exception, stage: str) -> Violation:
    """Describe an exception as a Violation, keeping only the plug-in's part of the traceback."""
    if isinstance(error, InvalidAnswer):
        gist = error.method, *error.complaint.split()[:3], has_nan(error)
        return Violation(f"At {stage}: {error}", crash=gist)
    engine = {Path(str(package.__file__)).parent for package in (simtrial, simpy)}
    frames = traceback.extract_tb(error.__traceback__)
    frames[:] = [f for f in frames[1:] if engine.isdisjoint(Path(f.filename).parents)]
    trace = "".join(traceback.format_list(frames) + traceback.format_exception_only(error)).rstrip()
    wrote = isinstance(error, ValueError) and any(sign in str(error) for sign in ("read-only", "WRITEABLE"))
    return Violation(
        f"At {stage}, it raised:\n{trace}",
        "inputs-unchanged" if wrote else None,
        crash=(type(error), *((frame.filename, frame.lineno) for frame in frames)),
    )


def has_nan(answer: InvalidAnswer) -> bool:
    """Tell whether an answer held NaN, which points to degenerate data and not to a misread contract."""
    return "nan" in answer.complaint.lower()


def options_of(plug_in: Component) -> Table:
    options: Table = as_data(plug_in, name_object=label_of)
    return options


def require_options(plug_in: Component, before: Table) -> None:
    """Raise a Violation if the plug-in's options differ from `before`."""
    now = options_of(plug_in)
    for name, value in before.items():
        if now.get(name) != value:
            detail = f"The option `{name}` went from {value} to {now.get(name)} in the trial."
            raise Violation(detail, "inputs-unchanged")
