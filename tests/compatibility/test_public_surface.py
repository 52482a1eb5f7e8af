"""A program or study written against a release keeps working in every later one.

public_surface.txt has a line for each public name, parameter, key and flag. Lines may be added, by running
this file as a script, but never removed or changed.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import typer.main

from simtrial.cli import app
from simtrial.parsing import kinds
from simtrial.study.catalog import TABLES, all_kinds, keys_of
from simtrial.study.files import bundled

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = ("simtrial", "simtrial.plots", "simtrial.testing")
UNLISTED = {"simtrial.plots": ("conclusions", "events_over_time", "survival_curves")}
# Made by the library and handed to users, who never call these.
NOT_CONSTRUCTED = ("Results", "Rule")


def parameters(name, function):
    yield f"{name}()"
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else position
        is_plain = isinstance(each.default, bool | int | float | str | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if is_plain else "=..."
        yield f"{name}({place}: {each.name}{default})"


def members(name, kind):
    yield name
    ours = [base for base in kind.__mro__ if base.__module__.startswith("simtrial")]
    is_record = dataclasses.is_dataclass(kind) or issubclass(kind, tuple)
    if (is_record or "__init__" in vars(kind)) and kind.__name__ not in NOT_CONSTRUCTED:
        yield from parameters(name, kind if is_record else kind.__init__)
    for attribute in {key for base in ours for key in vars(base) if not key.startswith(("_", "model_"))}:
        member = getattr(kind, attribute)
        yield from (
            parameters(f"{name}.{attribute}", member)
            if inspect.isroutine(member) and callable(member)
            else [f"{name}.{attribute}"]
        )


def surface():
    for module in map(import_module, MODULES):
        for attribute in (*module.__all__, *UNLISTED.get(module.__name__, ())):
            name, member = f"{module.__name__}.{attribute}", getattr(module, attribute)
            if inspect.isclass(member):
                yield from members(name, member)
            else:
                yield from parameters(name, member) if callable(member) else [name]
    tables = {name: keys_of(table) for name, table in TABLES.items()}
    for name, keys in (tables | {f"{kind.family} {kind.kind}": kind.options for kind in all_kinds()}).items():
        yield f"[{name}]"
        yield from (
            f"[{name}] {key.name} = {'required' if key.required else json.dumps(key.default)}" for key in keys
        )
    for family in ("policies", "estimators", "populations", "monitors"):
        yield from (f"class {point.value}" for point in kinds.installed(family).values())
    yield from (f"bundled {name}" for name in bundled())
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"$ simtrial {name} {option}" for each in command.params for option in each.opts)


def test_nothing_public_has_gone_or_changed():
    assert set(PINNED.read_text(encoding="utf-8").splitlines()) - set(surface()) == set()


def test_nothing_has_become_public_by_accident():
    assert set(surface()) - set(PINNED.read_text(encoding="utf-8").splitlines()) == set()


if __name__ == "__main__":
    lines = {*surface(), *(PINNED.read_text(encoding="utf-8").splitlines() if PINNED.exists() else ())}
    PINNED.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")
