"""Define the command `simtrial analyse`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from simtrial.cli import data_options as options
from simtrial.cli.decide import Encoding, Sheet, Variant
from simtrial.cli.studies import read_study
from simtrial.cli.terminal import (
    AsJson,
    Seed,
    Settings,
    changes_from,
    print_json,
    quiet_output,
    tell,
    tell_report,
)


def analyse(
    data: Annotated[Path, Argument(metavar="DATA", help="A finished trial's file, or a patient file.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the report and the rule.")] = None,
    arm: Annotated[str | None, options.ARM] = None,
    outcome: Annotated[str | None, options.OUTCOME] = None,
    covariates: Annotated[str | None, options.COVARIATES] = None,
    better: Annotated[str | None, options.BETTER] = None,
    arms: options.Arms = None,
    event: options.Event = None,
    missing: options.Missing = None,
    id: options.Id = None,
    rows: options.Rows = None,
    visits: options.Visits = None,
    visit: options.Visit = None,
    second_arm: options.SecondArm = None,
    strata: options.Strata = None,
    status: options.Status = None,
    horizon: options.Horizon = None,
    per: options.Per = None,
    start: Annotated[
        str | None,
        Option(metavar="COL|DATE", help="The column of dates of randomization. With --study, the day 0."),
    ] = None,
    blank: options.Blank = None,
    exposure: options.Exposure = None,
    outcome_type: options.OutcomeType = None,
    levels: options.Levels = None,
    utilities: options.Utilities = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    study: Annotated[
        str | None, Option("--study", metavar="STUDY", help="The study whose design a patient file follows.")
    ] = None,
    policy: Annotated[str | None, Option(metavar="NAME", help="The policy's name in the study.")] = None,
    variant: Variant = None,
    until: Annotated[str | None, Option(metavar="DAY|DATE", help="With --study: the data cut.")] = None,
    final: Annotated[bool, Option("--final", help="With --study: the trial has ended short.")] = False,
    replicate: Annotated[
        int | None, Option(metavar="N", min=0, help="In a dry run, the replicate that was exported.")
    ] = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Analyse a real trial: its effect, who benefits, and what may be claimed."""
    from simtrial.real import analysing

    keys = options.data_keys(
        arm=arm,
        outcome=outcome,
        covariates=covariates,
        better=better,
        arms=arms,
        event=event,
        missing=missing,
        id=id,
        rows=rows,
        visits=visits,
        visit=visit,
        second_arm=second_arm,
        strata=strata,
        status=status,
        horizon=horizon,
        per=per,
        start=start,
        blank=blank,
        exposure=exposure,
        outcome_type=outcome_type,
        levels=levels,
        utilities=utilities,
        sheet=sheet,
        encoding=encoding,
    )
    keys |= {"variant": variant, "until": until, "final": final or None, "replicate": replicate}
    design = None if study is None else read_study(study, settings, None, seed)
    changes = None if design else changes_from(settings, seed=seed)
    with quiet_output():
        found = analysing.analyse(data, design, policy, out=out, changes=changes, **keys)
    if as_json:
        print_json([found.row])
        for note in found.notes:
            tell(f"Note: {note}")
    else:
        print(found)
    if out:
        tell_report(out)
