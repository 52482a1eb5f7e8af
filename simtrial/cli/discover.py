"""`simtrial init` and `simtrial list`."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument

from simtrial.cli.terminal import AsJson, print_json, tell
from simtrial.errors import InputError


def init(
    name: Annotated[
        str, Argument(metavar="[NAME]", help="The file to write. A bundled study's name copies that study.")
    ] = "study",
) -> None:
    """Write a commented study to start from."""
    from simtrial.study.catalog import starter_study
    from simtrial.study.files import bundled

    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    text = bundled()[name].read_text(encoding="utf-8") if name in bundled() else starter_study()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). Give another name.") from None
    tell(f"Wrote {path}. Run it with: simtrial run {path} --out results/{path.stem}")


def list_kinds(as_json: AsJson = False) -> None:
    """List every kind with its options, and the bundled studies."""
    from itertools import takewhile

    from simtrial.study.catalog import Kind, all_kinds
    from simtrial.study.files import bundled

    entries = list(all_kinds())
    for name, path in bundled().items():
        comment = takewhile(lambda line: line.startswith("# "), path.read_text(encoding="utf-8").splitlines())
        entries.append(Kind("study", name, " ".join(line[2:] for line in comment), []))
    if as_json:
        print_json(
            [entry._asdict() | {"options": [key._asdict() for key in entry.options]} for entry in entries]
        )
        return
    for entry in entries:
        print(textwrap.fill(f"{entry.family} {entry.kind}: {entry.description}", 110, subsequent_indent="  "))
        for key in entry.options:
            default = (
                " (required)"
                if key.required
                else ""
                if key.default is None
                else f" = {json.dumps(key.default)}"
            )
            line = f"{key.name}{default}: {key.description}"
            print(textwrap.fill(line, 110, initial_indent="    ", subsequent_indent="        "))
        print()
