"""List every key and kind of a study, from the definitions that validate it."""

import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

from simtrial.contracts import Analysis, Options
from simtrial.errors import InputError
from simtrial.parsing import kinds
from simtrial.protocol.operations import Confirmatory, Costs, Operations, Randomization, Site
from simtrial.protocol.units import Duration
from simtrial.study.definition import Study
from simtrial.study.editing import as_data

TABLES: dict[str, type[Options]] = {
    "study": Study,
    "analysis": Analysis,
    "operations": Operations,
    "operations.sites": Site,
    "costs": Costs,
    "confirmatory": Confirmatory,
}
_PLUG_INS = {
    "population": "populations",
    "policy": "policies",
    "estimator": "estimators",
    "monitor": "monitors",
}


class Key(NamedTuple):
    name: str
    required: bool
    default: Any
    description: str


class Kind(NamedTuple):
    family: str
    kind: str
    description: str
    options: list[Key]


def keys_of(table: type[Options]) -> list[Key]:
    return [
        Key(
            field.alias or name,
            field.is_required(),
            None if field.is_required() else as_data(field.get_default(call_default_factory=True)),
            " ".join((field.description or "").split()),
        )
        for name, field in table.model_fields.items()
        if name != "kind"
    ]


def all_kinds() -> Iterator[Kind]:
    for label, family in _PLUG_INS.items():
        for name in sorted(kinds.installed(family)):
            try:
                yield _kind(label, name, kinds.find(family, name))
            except InputError as error:  # One broken package must not hide the rest.
                yield Kind(label, name, f"Unavailable: {error}", [])
    for label, choice in (("randomization", Randomization), ("duration", Duration)):
        yield from (_kind(label, name, member) for name, member in choice.members().items())


def _kind(family: str, name: str, definition: type[Options]) -> Kind:
    summary = inspect.cleandoc(definition.__doc__ or "").partition("\n\n")[0]
    return Kind(family, name, " ".join(summary.split()), keys_of(definition))
