"""Define the options that say how to read a trial's file, which `replay` and `init` share."""

from typing import Annotated, Any

from typer import Option

from simtrial.cli.terminal import items

ARM = Option(metavar="COL", help="The column of arms.")
OUTCOME = Option(metavar="COL", help="The column of outcomes.")
COVARIATES = Option(metavar="A,B,C", help="The baseline columns that the rule may use.")
BETTER = Option(metavar="higher|lower", help="Which way the outcome is better.")

Arms = Annotated[str | None, Option(metavar="A,B", help="The arms to keep, control first.")]
Event = Annotated[
    str | None, Option(metavar="V,W", help="Outcome values that count as 1, or statuses that mean an event.")
]
Missing = Annotated[str | None, Option(metavar="V,W", help="Outcome values that mean missing.")]
Patients = Annotated[int | None, Option(metavar="N", help="How many each trial enrolls.")]
Id = Annotated[str | None, Option(metavar="COL", help="The column of patients, where one has several rows.")]
Rows = Annotated[
    str | None, Option(metavar="TEST", help='The rows that hold the outcome, as in "week == 12".')
]
Visits = Annotated[
    str | None, Option(metavar="A,B", help="Columns of earlier readings, in order. With --visit, its values.")
]
Visit = Annotated[
    str | None, Option(metavar="COL", help="With --id and --rows: the column of visits, a row each.")
]
SecondArm = Annotated[
    str | None, Option(metavar="COL", help="The column of second arms, which followed the --visits.")
]
Strata = Annotated[
    str | None, Option(metavar="A,B", help="Columns between whose levels the allocation differed.")
]
Status = Annotated[
    str | None, Option(metavar="COL", help="For a time to an event: the column that is 1 unless censored.")
]
Horizon = Annotated[
    str | None, Option(metavar="TIME", help="With --status: compare the mean times up to this one.")
]
Per = Annotated[
    str | None, Option(metavar="UNIT", help="With --status: the unit of time. Default: the file's, or day.")
]
Start = Annotated[
    str | None,
    Option(metavar="COL", help="For an outcome of dates: the dates of randomization."),
]
Blank = Annotated[
    str | None, Option(metavar="VALUE", help="What an empty outcome or status stands for, such as no.")
]
Exposure = Annotated[
    str | None, Option(metavar="COL", help="For a count: the column of each patient's length of follow-up.")
]
OutcomeType = Annotated[
    str | None, Option(metavar="KIND", help="normal, binary, count or ordinal. Default: as the values look.")
]
Levels = Annotated[
    str | None, Option(metavar="V,W,X", help="For an ordinal outcome: its values or labels, lowest first.")
]
Utilities = Annotated[
    str | None, Option(metavar="U,V,W", help="For an ordinal outcome: what each level is worth.")
]

_LISTS = ("covariates", "arms", "event", "missing", "id", "strata", "levels", "visits")


def data_keys(**options: str | None) -> dict[str, Any]:
    """Return the keys of `[population]` for the options that were given."""
    from simtrial.study.files import read_value

    keys: dict[str, Any] = {key: text for key, text in options.items() if text is not None}
    if "horizon" in keys:
        keys["horizon"] = read_value(keys["horizon"])
    if "utilities" in keys:
        keys["utilities"] = [read_value(each) for each in items(keys["utilities"])]
    return keys | {key: items(keys[key]) for key in _LISTS if key in keys}
