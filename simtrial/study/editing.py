"""Change a study by dotted keys, and write one out as plain data."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from simtrial.contracts import Formula
from simtrial.contracts.component import Component
from simtrial.errors import InputError, suggest
from simtrial.parsing import kinds
from simtrial.parsing.options import Inherited
from simtrial.parsing.parameters import formulas_in, in_force
from simtrial.protocol.operations import Site
from simtrial.study.objects import identity_of

_KIND = re.compile(r"[A-Za-z][\w-]*|.+:\w+")


def changed(study: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's table with each dotted key set. What no key reaches is shared, not copied."""
    table = dict(study)
    for key, value in changes.items():
        steps, policies = key.split("."), table.get("policies")
        if (
            steps[0] == "policies"
            and steps[2:] not in ([], ["kind"])
            and isinstance(policies, Mapping)
            and steps[1] not in policies
        ):
            raise InputError(f"{key}: there is no policy {steps[1]!r}. {suggest(steps[1], policies)}")
        table = _set(table, steps, value, key)
    patients, checkpoints = changes.get("patients"), table.get("checkpoints")
    if isinstance(patients, int) and isinstance(checkpoints, list) and "checkpoints" not in changes:
        table["checkpoints"] = [n for n in checkpoints if not (isinstance(n, int) and n > patients)]
    return table


def given_options(options: BaseModel) -> dict[str, Any]:
    """Return a table that validates to `options` again."""
    fields = type(options).model_fields
    given = {fields[name].alias or name: getattr(options, name) for name in options.model_fields_set}
    if isinstance(options, Component):
        return given | {"kind": type(options)}
    return given | ({"kind": vars(options)["kind"]} if "kind" in fields else {})


@contextmanager
def with_its_parameters(study: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Give a study's table, to be validated within the block so that its formulas take its parameters."""
    with in_force(study.get("parameters", {})):
        yield {
            key: part if key in ("grid", "assumptions") else _reopened(part) for key, part in study.items()
        }


def _reopened(part: Any) -> Any:
    """Turn back into tables the objects that were validated under other parameters."""
    if not any(formula.is_stale for _, formula in formulas_in(part)):
        return part
    if isinstance(part, BaseModel | Mapping):
        return {key: _reopened(item) for key, item in _as_table(part, "").items()}
    if isinstance(part, list | tuple):
        return list(map(_reopened, part))
    return type(part)(part) if isinstance(part, Formula) else str(part)


def steps_of(key: str, study: Mapping[str, Any]) -> tuple[str, ...]:
    """Split a dotted key into its steps, with a site's name turned into its position."""
    steps = key.split(".")
    if steps[:2] == ["operations", "sites"] and len(steps) > 2:
        operations = study.get("operations")
        sites = (
            operations.get("sites") if isinstance(operations, Mapping) else getattr(operations, "sites", None)
        )
        steps[2] = str(_positions(sites if isinstance(sites, list) else []).get(steps[2], steps[2]))
    return tuple(steps)


def _set(holder: Any, path: Sequence[str], value: Any, key: str) -> Any:
    if not path:
        return value
    step, rest = path[0], path[1:]
    if isinstance(holder, list):
        positions = _positions(holder)
        if step not in positions and step in Site.model_fields and f"sites.{step}" in key:
            example = key.replace(f"sites.{step}", f"sites.0.{step}")
            raise InputError(
                f"{key}: say which site, by its position from 0 or by its name, as in {example}. "
                f"{suggest('', positions)}"
            )
        if step not in positions:
            raise InputError(f"{key}: the list has no item {step!r}. {suggest(step, positions)}")
        return [
            _set(item, rest, value, key) if n == positions[step] else item for n, item in enumerate(holder)
        ]
    table = _as_table(holder, key)
    # In a grid, `sites` is only a part of a key.
    unwritten: Any = [{}] if step == "sites" and key.startswith("operations.") else None
    default = getattr(holder, step, None) if isinstance(holder, BaseModel) else unwritten
    return table | {step: _set(table.get(step, default), rest, value, key)}


def _as_table(holder: Any, key: str) -> dict[str, Any]:
    if isinstance(holder, BaseModel):
        return given_options(holder)
    if isinstance(holder, Mapping):
        return dict(holder)
    if holder in (None, 0, Formula(0)):
        return {}
    if isinstance(holder, type) or (isinstance(holder, str) and _KIND.fullmatch(holder)):
        return {"kind": holder}
    raise InputError(f"{key}: the study has the single value {holder} there. Write that as a table first.")


def _positions(items: list[Any]) -> dict[str, int]:
    """Map each item's `name`, and its position from 0, to that position."""
    names = [item.get("name") if isinstance(item, Mapping) else getattr(item, "name", None) for item in items]
    return {str(n): n for n in range(len(items))} | {str(name): n for n, name in enumerate(names) if name}


def as_data(
    value: Any,
    name_file: Callable[[Path], str] = str,
    name_kind: Callable[[str, type], str] = kinds.name_of,
    name_object: Callable[[object], str] = identity_of,
) -> Any:
    """Return any part of a study as JSON would hold it, with every default spelled out."""

    def plain(part: Any) -> Any:
        match part:
            case BaseModel():
                kind = {"kind": name_kind(part.family, type(part))} if isinstance(part, Component) else {}
                fields = type(part).model_fields.items()
                options = {
                    field.alias or name: getattr(part, name)
                    for name, field in fields
                    if name in part.model_fields_set or Inherited not in field.metadata
                }
                # An option left out is read back as its default, so only that None can go unsaid.
                unset = {field.alias or name for name, field in fields if field.default is None}
                return kind | plain({k: v for k, v in options.items() if not (v is None and k in unset)})
            case Mapping():
                return {str(key): plain(item) for key, item in part.items()}
            case set() | frozenset():
                return sorted(map(plain, part), key=str)
            case list() | tuple():
                return [plain(item) for item in part]
            case np.ndarray() | np.generic():
                return plain(part.tolist())
            case Enum():
                return plain(part.value)
            case Path():
                return name_file(part)
            case Formula():
                return part.text
            case str():
                return str(part)
            case None | bool() | int() | float():
                return part
        return name_object(part)

    return plain(value)
