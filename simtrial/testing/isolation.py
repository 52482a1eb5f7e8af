"""Keeps what a plug-in stores outside its instance from passing between one experiment and the next.

Only then can state that leaks be told from randomness that is unseeded: both make two runs differ.
"""

import copy
import inspect
import random
import warnings
from abc import ABC
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FunctionType
from typing import Any

import numpy as np

from simtrial.contracts.component import Component
from simtrial.study.objects import names_in
from simtrial.testing.strategies import Table

_MUTABLE = (list, dict, set, deque, np.ndarray, np.random.Generator, np.random.RandomState, random.Random)


def plug_ins_in(part: Any) -> Iterator[Component]:
    """Yield the plug-ins that a study's table holds as objects, and those among their options."""
    if isinstance(part, Component):
        yield part
        part = {name: getattr(part, name) for name in type(part).model_fields}
    for item in part.values() if isinstance(part, dict) else ():
        yield from plug_ins_in(item)


def classes_in(table: Table) -> set[type]:
    """Return the classes of a study's plug-ins and their bases, leaving out simtrial's own."""
    lineage = {kind for plug_in in plug_ins_in(table) for kind in type(plug_in).__mro__}
    return {
        kind for kind in lineage - {*Component.__mro__, ABC} if not kind.__module__.startswith("simtrial.")
    }


@contextmanager
def isolated(table: Table, global_seed: int = 0) -> Iterator[None]:
    """Run a block on copies of the plug-ins' class and module variables, with global generators seeded."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(global_seed)
        np.random.seed(global_seed)  # noqa: NPY002
        copies: dict[int, Any] = {}
        for kind in classes_in(table):
            _lend_attributes(kind, stack, copies)
            for function in functions_of(kind):
                _lend_variables(function, stack, copies)
        yield


def _copied(value: Any, copies: dict[int, Any]) -> Any:
    with suppress(TypeError):  # It may hold an open file, say.
        return copy.deepcopy(value, copies) if isinstance(value, _MUTABLE) else value
    return value


def _attributes(kind: type) -> dict[str, Any]:
    return {name: value for name, value in vars(kind).items() if not name.startswith(("__", "model_"))}


def _lend_attributes(kind: type, stack: ExitStack, copies: dict[int, Any]) -> None:
    originals = _attributes(kind)

    def become(wanted: dict[str, Any]) -> None:
        for name in _attributes(kind).keys() - wanted.keys():
            delattr(kind, name)
        for name, value in wanted.items():
            if name not in vars(kind) or vars(kind)[name] is not value:
                setattr(kind, name, value)

    stack.callback(become, originals)
    become({name: _copied(value, copies) for name, value in originals.items()})


def _lend_variables(function: FunctionType, stack: ExitStack, copies: dict[int, Any]) -> None:
    """Swap in copies of only the globals that a function names, since a notebook's others may be huge."""
    scope = function.__globals__
    originals = {name: scope[name] for name in names_in(function.__code__) & scope.keys()}
    stack.callback(scope.update, originals)
    scope.update({name: _copied(value, copies) for name, value in originals.items()})
    if defaults := function.__defaults__:
        stack.callback(setattr, function, "__defaults__", defaults)
        function.__defaults__ = tuple(_copied(value, copies) for value in defaults)


def functions_of(kind: type) -> list[FunctionType]:
    """Return a class's methods, and the functions of its module that they call."""
    members = (getattr(member, "__func__", member) for member in _attributes(kind).values())
    found = [each for each in members if inspect.isfunction(each) and each.__module__ == kind.__module__]
    for function in found:
        for name in names_in(function.__code__):
            called = function.__globals__.get(name)
            if inspect.isfunction(called) and called.__module__ == kind.__module__ and called not in found:
                found.append(called)
    return found
