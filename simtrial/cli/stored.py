"""Define the commands `simtrial report` and `simtrial export`, which work from stored results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from simtrial.cli.terminal import Full, quiet_output, tell_report
from simtrial.errors import InputError

if TYPE_CHECKING:
    from simtrial.results.stored import Results

Folder = Annotated[Path, Argument(metavar="DIR", help="A folder of results.")]


def report(folder: Folder, full: Full = False) -> None:
    """Print the answer in stored results, and write report.html again."""
    from simtrial.report.screen import answer_on

    results = rewrite_report(folder)
    print(answer_on(results, is_full=full))
    tell_report(results.folder)


def rewrite_report(folder: Path) -> "Results":
    from simtrial.report.page import write_report
    from simtrial.results.folder import locked
    from simtrial.results.stored import load

    results = load(folder)
    with locked(results.folder):
        write_report(results)
    return results


def export(
    folder: Folder,
    policy: Annotated[str, Option(metavar="NAME", help="The policy's name in the study.")],
    variant: Annotated[str | None, Option(metavar="NAME", help="The variant, if there is a grid.")] = None,
    replicate: Annotated[int, Option(metavar="N", help="Counted from 0.")] = 0,
    fold: Annotated[int, Option(metavar="N", help="In a replay, counted from 0.")] = 0,
    patients: Annotated[bool, Option("--patients", help="Print the trial's patient file.")] = False,
    until: Annotated[float | None, Option(metavar="DAY", min=0, help="The file as it stood then.")] = None,
) -> None:
    """Print one trial as CSV: its events for the vidigi animation library, or its patient file."""
    from simtrial.real.exporting import stored_patient_file
    from simtrial.results.stored import load
    from simtrial.results.text import spreadsheet_text

    if until is not None and not patients:
        raise InputError("--until cuts a patient file. Add --patients.")
    with quiet_output():
        results = load(folder)
        if patients:
            log = results.log(policy, variant=variant, replicate=replicate, fold=fold)
            table = stored_patient_file(log, results.manifest, variant, until)
        else:
            table = results.vidigi(policy, variant=variant, replicate=replicate, fold=fold)
    # As bytes, since Windows would give a redirected output its local code page.
    echo(spreadsheet_text(table).encode(), nl=False)
