"""Define the options that the commands share, and where their output goes."""

import io
import json
import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from simtrial.errors import InputError, printable

Replicates = Annotated[int | None, Option(metavar="N", help="Simulated trials for each policy.")]
Seed = Annotated[int | None, Option(metavar="S", help="The seed of every random draw.")]
Jobs = Annotated[int | None, Option(metavar="J", help="Worker processes. Default: all cores.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the study. Repeatable.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]
Full = Annotated[bool, Option("--full", help="Print every table and note, and not only the answer.")]
AsJson = Annotated[bool, Option("--json", help="Print a JSON array of rows, and nothing else.")]


def write_unicode() -> None:
    """Write UTF-8 to files and pipes, where Windows would use a code page that lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def refuse_split_quotes(arguments: Sequence[str]) -> None:
    """Refuse arguments that cmd.exe has cut in two, as it does 'a b' in single quotes."""
    for start, argument in enumerate(arguments):
        ends = [n for n in range(start + 1, len(arguments)) if re.fullmatch(r"[^']*'", arguments[n])]
        if ends and re.fullmatch(r"([\w.-]+=)*'[^']*", argument):
            whole = " ".join(arguments[start : ends[0] + 1])
            cure = whole.replace("'", "")
            raise InputError(f'the shell cut {whole} at its spaces. Use double quotes: "{cure}"')


def tell(message: str) -> None:
    """Write to standard error, which leaves standard output to the result."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def tell_report(folder: Path) -> None:
    tell(f"\nThe report is {folder / 'report.html'}")


@contextmanager
def quiet_output() -> Iterator[None]:
    """Send what a plug-in prints to standard error, where it cannot spoil the result."""
    with redirect_stdout(sys.stderr):
        yield


def print_json(rows: Sequence[Mapping[Any, Any]]) -> None:
    def valid(cell: Any) -> Any:
        return None if isinstance(cell, float) and not math.isfinite(cell) else cell

    print(json.dumps([{key: valid(cell) for key, cell in row.items()} for row in rows], indent=1))


def changes_from(settings: list[str] | None, **options: Any) -> dict[str, Any]:
    """Return the study's keys that the command line sets."""
    from simtrial.study.files import read_value

    changes = {key: value for key, value in options.items() if value is not None}
    for setting in settings or ():
        # cmd.exe passes single quotes on.
        key, equals, value = re.sub(r"^'(.*)'$", r"\1", setting).partition("=")
        if not (key and equals):
            raise InputError(f"--set {setting}: write KEY=VALUE, as in --set operations.consent=0.8")
        changes[key.strip()] = read_value(value.strip())
    return changes


def items(text: str) -> list[str]:
    """Split a comma-separated list. An item with a comma of its own goes in double quotes."""
    import csv

    # A header cell may have several lines, and matches with spaces for its line breaks.
    text = " ".join(text.splitlines())
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), []) if item.strip()]
