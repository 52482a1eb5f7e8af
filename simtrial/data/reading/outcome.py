"""Read each patient's outcome as a number."""

import re
from collections.abc import Sequence

import pandas as pd

from simtrial.data.reading import cells, plausibility
from simtrial.data.reading.cells import Cell
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.errors import InputError, suggest
from simtrial.stats.arrays import Floats

_BOUND = re.compile(r"[<>≤≥]=? ?(.+)|(.+?) ?\+")


def read_outcome(
    column: RawColumn, event: Sequence[object] | None, missing: Sequence[object], notes: ReadingNotes
) -> "pd.Series[float]":
    """Return the outcome of each row that has one."""
    column = drop_missing(column, missing, event or [], "outcome", notes)
    events = declared_events(column, event) if event else _evident_events(column)
    outcome = _measurements(column, notes) if events is None else _indicator(column, events, notes)
    if outcome.nunique() == 1:
        notes.warnings.append(f"Every patient has the same outcome in {column.name!r}: no arm can be better.")
    return outcome


def drop_missing(
    column: RawColumn, missing: Sequence[object], event: Sequence[object], role: str, notes: ReadingNotes
) -> RawColumn:
    """Return the column without the rows where it is missing, and count those as left out."""
    declared = column.matching(missing)
    for code in missing:
        if not column.matching([code]):
            notes.warnings.append(f"`missing` names {code!r}, which is not in the column {column.name!r}.")
    if both := set(declared) & set(column.matching(event)):
        raise InputError(f"{cells.listing(both)} is in both `event` and `missing`. Remove it from one.")
    coded = column.values.isin(declared)
    column = column.without(declared).without_marks(notes, keep=column.matching(event))
    an = "an" if role in ("outcome", "exposure") else "a"
    notes.leave_out(f"no {role}", column.values.index[~column.present & ~coded])
    notes.leave_out(f"{an} {role} code in `missing`", column.values.index[coded])
    if not column.present.any():
        raise InputError(f"no row has both an arm and {an} {role} in {column.name!r}. Check `{role}`.")
    return column.rows(column.values.index[column.present])


def check_type(keys: TableKeys, outcome: "pd.Series[float]") -> None:
    """Refuse a stated kind of outcome that the values cannot have."""
    name, stated = keys.outcome, keys.stated_kind
    if stated == "binary":
        unfit, cure = outcome[~outcome.isin((0, 1))], "Name the values that count as 1 in `event`"
    elif stated == "count":
        unfit, cure = outcome[(outcome < 0) | (outcome % 1 != 0)], "Counts are whole, from 0 up. Correct it"
    else:
        return
    if not unfit.empty:
        key, says = ("exposure", "is for a count") if keys.exposure else ("outcome_type", f"is {stated!r}")
        raise InputError(
            f"`{key}` {says}, but row {unfit.index[0]} of {name!r} holds "
            f"{cells.show(unfit.iloc[0])}. {cure}, or change `{key}`."
        )


def declared_events(column: RawColumn, event: Sequence[object]) -> list[Cell]:
    levels = column.labels().categories
    for value in event:
        if not column.matching([value]):
            raise InputError(
                f"`event` names {value!r}, which is not in the column {column.name!r}. "
                + suggest(value, levels)
            )
    events = column.matching(event)
    if all(cells.marks_that_fit(cell) for cell in events):
        column.numbers("Correct it, or add it to `missing`.")
    elif all(cells.truth(column.label(cell)) is not None for cell in events):
        # "Y" beside "yes" must not pass for its opposite.
        answers = {cells.truth(column.label(cell)) for cell in events}
        events = [cell for cell in column.distinct() if cells.truth(column.label(cell)) in answers]
    return events


def _evident_events(column: RawColumn) -> list[Cell] | None:
    """Return the cells that say yes, if the column answers yes or no."""
    answers = {cell: cells.truth(column.label(cell)) for cell in column.distinct()}
    unclear = [cell for cell, answer in answers.items() if answer is None]
    if column.values.isin(unclear).mean() > 0.5:
        return None
    if unclear:
        raise column.fault(
            unclear[0], "is neither yes nor no. Correct it, add it to `missing`, or set `event`."
        )
    return [cell for cell, answer in answers.items() if answer]


def _indicator(column: RawColumn, events: list[Cell], notes: ReadingNotes) -> "pd.Series[float]":
    happened = column.values.isin(events)
    labels = pd.Series(column.labels(), index=column.values.index)
    ones, zeros = (
        list(labels[rows].cat.remove_unused_categories().cat.categories) for rows in (happened, ~happened)
    )
    notes.facts.append(
        f"The outcome {column.name!r} counts as 1 for {cells.listing(ones) or 'no value'}, "
        f"and as 0 for {cells.listing(zeros) or 'no value'}."
    )
    codes = [label for label in plausibility.missing_labels(ones + zeros) if label in zeros]
    if any(cells.truth(label) is not None for label in ones):
        # Where the question is yes or no, any third answer is in doubt, whatever its language.
        codes = [label for label in zeros if cells.truth(label) is None and len(zeros) > 1] or codes
    if codes:
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(codes)} counts as no event. If it means that the outcome is "
            "unknown, add it to `missing`."
        )
    return happened.astype(float)


def outcome_numbers(column: RawColumn) -> Floats:
    for cell in column.distinct():
        # Calling these missing would leave out just the patients who did best, or worst.
        if (bound := _BOUND.fullmatch(str(cell))) and cells.marks_that_fit(bound[1] or bound[2]):
            raise column.fault(
                cell,
                "is not a number but a bound. If it is a censored time, give the plain time, and name in "
                "`status` a column that is 0 for such times and 1 for events. Otherwise write the number "
                "that should stand for it.",
            )
    return column.numbers("Correct it, or add it to `missing`.")


def _measurements(column: RawColumn, notes: ReadingNotes) -> "pd.Series[float]":
    if not column.has_numbers():
        plausibility.refuse_disguised_numbers(column, 2, "choose another `outcome`")
    if not column.has_numbers() or (column.is_labelled() and len(column.distinct()) <= 2):
        raise InputError(
            f"the outcome {column.name!r} holds labels, not numbers: "
            f"{cells.listing(column.labels().categories)}. Name those that count as 1 in `event`"
            + (
                ", or for an ordinal scale list them all in `levels`, from the lowest up."
                if len(column.distinct()) > 2
                else "."
            )
        )
    values = outcome_numbers(column)
    plausibility.check_numbers(column, values, "missing", notes)
    if len(levels := sorted(set(values))) == 2 and levels != [0, 1]:
        notes.warnings.append(
            f"The outcome {column.name!r} is only ever {cells.listing(levels)}, read as measurements. "
            "If they are codes, name the one that counts as 1 in `event`."
        )
    return pd.Series(values, index=column.values.index)
