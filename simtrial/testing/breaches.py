"""The two ways in which an experiment can end early, and how an exception becomes one of them."""

import copy
import traceback
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import simpy

import simtrial
from simtrial.contracts.blame import InvalidAnswer
from simtrial.contracts.component import Component
from simtrial.errors import InputError
from simtrial.protocol.plan import Plan
from simtrial.study.definition import Study, plans_of
from simtrial.study.editing import as_data
from simtrial.study.objects import label_of
from simtrial.testing.strategies import Table


class Refused(Exception):
    """The plug-in does not take this study, which is its right."""


@dataclass
class Breach(Exception):
    """What went wrong in one study."""

    detail: str
    invariant: str | None = None
    """Whose fault it is, if that is plain whichever invariant was under test."""
    crash: Hashable = None
    """Where the trial broke down, if it did. One crash is reported once, however many studies meet it."""
    outcomes_known: int = 0


def uncheckable(refusal: Refused) -> InputError:
    return InputError(
        f"nothing can be checked, since a plain study is refused: {refusal} If it needs "
        "covariates by name, give them, as in --covariates age,marker."
    )


def plan_of(table: Table) -> Plan:
    """With a copy of the population, so that nothing that it keeps can pass to another plan."""
    with during("reading the study"):
        try:
            return plans_of(Study(**table | {"population": copy.deepcopy(table["population"])}))[0]
        except InputError as error:
            raise Refused(str(error).removeprefix("policies.checked: ")) from None


@contextmanager
def during(stage: str) -> Iterator[None]:
    try:
        yield
    except (Breach, Refused):
        raise
    except Exception as error:
        raise crash(error, stage) from None


def crash(error: Exception, stage: str) -> Breach:
    if isinstance(error, InvalidAnswer):
        gist = error.method, *error.complaint.split()[:3], has_nan(error)
        return Breach(f"At {stage}: {error}", crash=gist)
    engine = {Path(str(package.__file__)).parent for package in (simtrial, simpy)}
    frames = traceback.extract_tb(error.__traceback__)
    frames[:] = [f for f in frames[1:] if engine.isdisjoint(Path(f.filename).parents)]
    trace = "".join(traceback.format_list(frames) + traceback.format_exception_only(error)).rstrip()
    wrote = isinstance(error, ValueError) and any(sign in str(error) for sign in ("read-only", "WRITEABLE"))
    return Breach(
        f"At {stage}, it raised:\n{trace}",
        "inputs-unchanged" if wrote else None,
        crash=(type(error), *((frame.filename, frame.lineno) for frame in frames)),
    )


def has_nan(answer: InvalidAnswer) -> bool:
    """NaN comes of awkward data, and any other bad answer of a misread contract."""
    return "nan" in answer.complaint.lower()


def options_of(plug_in: Component) -> Table:
    options: Table = as_data(plug_in, name_object=label_of)
    return options


def require_options(plug_in: Component, before: Table) -> None:
    now = options_of(plug_in)
    for name, value in before.items():
        if now.get(name) != value:
            detail = f"The option `{name}` went from {value} to {now.get(name)} in the trial."
            raise Breach(detail, "inputs-unchanged")
