"""`simtrial report` and `simtrial export`, which work from stored results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from simtrial.cli.terminal import tell
from simtrial.errors import RunError

Folder = Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]


def report(folder: Folder) -> None:
    """Write report.html again from stored results."""
    from simtrial.report.page import write_report
    from simtrial.results.folder import locked
    from simtrial.results.stored import load

    results = load(folder)
    try:
        with locked(results.folder):
            tell(f"The report is {write_report(results)}")
    except OSError as error:
        raise RunError(f"cannot write to {folder} ({error.strerror}). Make room, and try again.") from error


def export(
    folder: Folder,
    policy: Annotated[str, Option(metavar="NAME", help="The policy's name in the study.")],
    variant: Annotated[str | None, Option(metavar="NAME", help="The variant, if there is a grid.")] = None,
    replicate: Annotated[int, Option(metavar="N", help="Counted from 0.")] = 0,
    fold: Annotated[int, Option(metavar="N", help="In a replay, counted from 0.")] = 0,
) -> None:
    """Print one trial's events as CSV for the vidigi animation library."""
    from simtrial.results.stored import load
    from simtrial.results.text import spreadsheet_text

    print(
        spreadsheet_text(load(folder).vidigi(policy, variant=variant, replicate=replicate, fold=fold)), end=""
    )
