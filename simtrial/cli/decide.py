"""Define the command `simtrial decide`, and the options for reading a patient file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

from simtrial.cli.studies import read_study
from simtrial.cli.terminal import Settings, quiet_output, tell

Variant = Annotated[str | None, Option(metavar="NAME", help="The variant, if there is a grid.")]
Start = Annotated[str | None, Option(metavar="DATE", help="The trial's day 0. Default: the first screening.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet, if the file is a workbook.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, if it is not UTF-8.")]
Replicate = Annotated[int, Option(metavar="N", min=0, help="In a dry run, the replicate that was exported.")]


def decide(
    data: Annotated[Path, Argument(metavar="DATA", help="The trial's patient file so far.")],
    study: Annotated[str, Option("--study", metavar="STUDY", help="The study that holds the design.")],
    key: Annotated[
        Path,
        Option(
            metavar="FILE",
            help='A secret key, from: python -c "import secrets; print(secrets.token_hex(32))" > FILE',
        ),
    ],
    policy: Annotated[str | None, Option(metavar="NAME", help="The policy's name in the study.")] = None,
    variant: Variant = None,
    start: Start = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    replicate: Replicate = 0,
    settings: Settings = None,
) -> None:
    """Print a real trial's patient file, with its undecided rows filled in."""
    from simtrial.real.deciding import decided_text, decided_trial

    design = read_study(study, settings, None, None)
    with quiet_output():
        trial = decided_trial(
            data, design, policy, key, variant, replicate, start=start, sheet=sheet, encoding=encoding
        )
    for note in trial.notes:
        tell(f"Note: {note}")
    # As bytes, since Windows would give a redirected output its local code page.
    echo(decided_text(trial).encode(), nl=False)
