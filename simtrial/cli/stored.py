"""Define the commands `simtrial report` and `simtrial export`, which work from stored results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from simtrial.cli.terminal import quiet_output, tell_report

Folder = Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]


def report(folder: Folder) -> None:
    """Write report.html again from stored results."""
    tell_report(rewrite_report(folder).parent)


def rewrite_report(folder: Path) -> Path:
    from simtrial.report.page import write_report
    from simtrial.results.folder import locked
    from simtrial.results.stored import load

    results = load(folder)
    with locked(results.folder):
        return write_report(results)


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

    with quiet_output():
        log = load(folder).vidigi(policy, variant=variant, replicate=replicate, fold=fold)
    # As bytes, since Windows would give a redirected output its local code page.
    echo(spreadsheet_text(log).encode(), nl=False)
