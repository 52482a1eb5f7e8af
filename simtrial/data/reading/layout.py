"""Tells the patients from the other rows below the header of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import Notes, locate_columns, locate_others, tabulate
from simtrial.data.reading.header import Row
from simtrial.data.reading.limits import MOST_ROWS, check_size
from simtrial.errors import InputError

_MOST_SUMMARIES = 4
_SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|mean|average|median|sd|count|min|max|overall|summe|gesamt)\b.{0,30}"
)


def read_body(
    header: Row, rows: Iterable[Row], wanted: Sequence[str], notes: Notes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The wanted columns, and some others, of the patients in `rows`, which are as wide as the header.

    The first two columns wanted are the arm and the outcome.
    """
    header_number, names = header
    places = locate_columns(names, wanted) | locate_others(names, wanted)
    if header_number > 1:
        notes.facts.append(f"The column names are in row {header_number}.")
    body: dict[int, list[object]] = {}
    summaries = {}
    for number, row in rows:
        first = next((cell for cell in map(cells.tidy, row) if cell != ""), None)
        if first is None:
            continue
        body[number] = [row[place] for place in places.values()]
        if isinstance(first, str) and _SUMMARY.fullmatch(first.casefold()):
            summaries[number] = first.casefold()
    check_size(len(body), MOST_ROWS, "rows")
    columns = {name: [row[place] for row in body.values()] for place, name in enumerate(places)}
    table = tabulate(dict(columns), body)

    repeats = table
    for name in table.columns[:2]:
        repeats = repeats[
            repeats[name].isin([c for c in repeats[name].unique() if cells.key(c) == cells.key(name)])
        ]
    _check_same_order(repeats[list(wanted)])
    notes.leave_out("repeats the header", repeats.index)
    table = table.drop(repeats.index)
    totals = _totals(table, summaries)
    notes.leave_out("a total or other summary", totals)
    table = table.drop(totals)
    _check_summaries_kept(table, summaries, notes)
    return table[list(wanted)], table.drop(columns=list(wanted))


def _check_same_order(headers: pd.DataFrame) -> None:
    """Two exports that were joined need not have their columns in one order."""
    for name, repeated in headers.items():
        for row, cell in repeated.items():
            if cells.key(cell) not in ("", cells.key(name)):
                raise InputError(
                    f"row {row} repeats the header, but has {cells.show(cell)} in the column {name!r}. "
                    "Give both parts of the table the same columns in the same order."
                )


def _check_summaries_kept(table: pd.DataFrame, openings: dict[int, str], notes: Notes) -> None:
    """An arm's mean has an arm and an outcome, as a patient has. A word on many rows is a label."""
    uses = Counter(openings.values())
    complete = table.index[(table.iloc[:, :2] != "").all(axis="columns")]
    rows = [row for row, word in openings.items() if uses[word] <= _MOST_SUMMARIES and row in complete]
    if rows:
        notes.warnings.append(
            f"Row {rows[0]} ({len(rows):,} like it in all) opens with {cells.show(openings[rows[0]])}, and "
            "was taken for a patient. If it is a summary, remove it."
        )


def _totals(table: pd.DataFrame, openings: dict[int, str]) -> list[int]:
    """The rows below the last patient that open with a word like "Total". Elsewhere it may be a label."""
    arm, outcome = table.iloc[:, 0], table.iloc[:, 1]
    patients = arm[(arm != "") & (outcome != "") & ~table.index.isin(list(openings))]
    if patients.empty:
        return []
    last = patients.index[-1]
    labels = {word for row, word in openings.items() if row < last}
    # A maximum of numbered arms is an arm's number, but only a patient has an arm's name.
    named_arms = {cells.key(cell) for cell in patients.unique() if not cells.marks_that_fit(cell)}
    return [
        row
        for row, word in openings.items()
        if row > last and row in arm.index and word not in labels and cells.key(arm[row]) not in named_arms
    ]
