"""Writes a generated study so that a file, or another process, can hold it."""

import sys
from pathlib import Path
from typing import Any

import tomli_w

from simtrial.contracts.component import Component
from simtrial.parsing import kinds
from simtrial.study.editing import as_data, given_options
from simtrial.study.objects import label_of
from simtrial.testing.strategies import Table


def by_name(part: Any, *, scripts: bool) -> Any:
    """With each plug-in as a table of its options, and of the name by which it can be loaded anew.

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
    """A lone module, such as a test's, may be importable only here. Its file can be named from anywhere."""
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
    """TOML has no word for None."""
    if isinstance(part, dict):
        return {key: _without_nulls(value) for key, value in part.items() if value is not None}
    return [_without_nulls(item) for item in part if item is not None] if isinstance(part, list) else part
