"""Name what only Python can put in a study, such as a function or a scikit-learn pipeline.

A `repr` will not do: it may hold an address, which differs between processes, or leave things out.
"""

import dis
import hashlib
import re
import sys
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_CONSTANTS = (type(None), bool, int, float, complex, str, bytes)
# SciPy's distributions hold this, and its state differs in every process.
_GLOBAL_GENERATOR = np.random.rand.__self__  # type: ignore[attr-defined]


def label_of(thing: object) -> str:
    """Return a name for people to read. Two things may share one."""
    if isinstance(thing, pd.DataFrame):
        return identity_of(thing)
    return getattr(thing, "__qualname__", None) or " ".join(_ADDRESS.sub("", repr(thing)).split())


def identity_of(thing: object) -> str:
    """Return an identity that depends only on a thing's code and contents, in whichever process."""
    name = getattr(thing, "__qualname__", type(thing).__name__)
    return f"<{name} {_Digests().of(thing)[:16]}>"


def is_library(module: str) -> bool:
    """Say whether a module is installed code, as opposed to the user's own."""
    package = module.partition(".")[0]
    folders = Path(getattr(sys.modules.get(package), "__file__", None) or "").parts
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(folders)
    return is_installed or package == "simtrial" or package in sys.stdlib_module_names


@lru_cache(maxsize=4096)
def names_in(code: CodeType) -> frozenset[str]:
    """Return the global names that some code uses, without attributes, which a variable may be named like."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    steps = dis.get_instructions(code)
    own = frozenset(step.argval for step in steps if step.opname.endswith(("_GLOBAL", "LOAD_NAME")))
    return own.union(*inner)


class _Digests:
    def __init__(self) -> None:
        # Each thing is kept beside its digest, so that its id cannot pass to another.
        self._seen: dict[int, tuple[object, str]] = {}

    def of(self, thing: object) -> str:
        if type(thing) in _CONSTANTS:
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "a cycle"
            parts = [type(thing).__name__, *map(self.of, self._parts(thing))]
            self._seen[id(thing)] = thing, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> list[Any]:
        match thing:
            case list() | tuple():
                return list(thing)
            case set() | frozenset():
                return sorted(map(self.of, thing))
            case Mapping():
                return list(thing.items())
            case np.ndarray():
                is_raw = thing.dtype.kind not in "OVT"
                return [thing.shape, str(thing.dtype), thing.tobytes() if is_raw else thing.tolist()]
            case pd.DataFrame():
                return [thing.index, *thing.items()]
            case pd.Series() | pd.Index():
                return [thing.dtype, thing.to_numpy(), getattr(thing, "index", None)]
            case ModuleType():
                return [thing.__name__]
            case CodeType():
                return [thing.co_code, thing.co_names, thing.co_consts]
            case MethodType():
                return [thing.__func__, thing.__self__]
            case FunctionType():
                return _function_parts(thing)
            case type():
                return _class_parts(thing)
        return [] if thing is _GLOBAL_GENERATOR else _state(thing)


def _function_parts(function: FunctionType) -> list[Any]:
    if is_library(str(function.__module__)) and "<" not in function.__qualname__:
        return [function.__module__, function.__qualname__]
    scope, code = function.__globals__, function.__code__
    used = {name: scope[name] for name in sorted(names_in(code) & scope.keys())}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [code, function.__defaults__, function.__kwdefaults__, enclosed, _settled(used)]


def _class_parts(kind: type) -> list[Any]:
    if is_library(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    members = {name: getattr(each, "__func__", each) for name, each in sorted(vars(kind).items())}
    # Pydantic's notes on a class change when it is first used. From Python 3.14, the function that gives a
    # class's annotations encloses those notes.
    aside = ("__module__", "__firstlineno__", "__pydantic", "__annotat")
    own = {name: member for name, member in members.items() if not name.startswith(aside)}
    return [kind.__qualname__, kind.__bases__, _settled(own)]


def _settled(variables: dict[str, Any]) -> dict[str, Any]:
    """Keep the code and constants. A list or a dictionary may be a cache, which a run would fill."""
    return {
        name: value
        for name, value in variables.items()
        if isinstance(value, (*_CONSTANTS, tuple, np.ndarray, FunctionType, type))
        or hasattr(value, "cache_info")
    }


def _state(thing: Any) -> list[Any]:
    """Return what pickling would store."""
    try:
        recipe = thing.__reduce_ex__(4)
    except Exception:
        return [label_of(thing)]
    if isinstance(recipe, str):
        return [recipe, getattr(thing, "__wrapped__", None)]
    return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
