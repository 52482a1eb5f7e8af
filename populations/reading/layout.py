"""Finds the table among the rows of a text file or a sheet: its header, its patients, and the rest."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from populations.reading import cells
from populations.reading.extract import Notes, count_named, locate_columns, tabulate
from populations.reading.limits import MOST_ROWS, check_size

Row = tuple[int, Sequence[object]]
"""A row's number, and its cells."""

HEADER_WITHIN = 100

_SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|mean|average|median|sd|count|min|max|overall|summe|gesamt)\b.{0,30}"
)


def filled(row: Sequence[object]) -> int:
    return sum(cells.tidy(cell) != "" for cell in row)


def header_score(row: Sequence[object], wanted: Sequence[str]) -> tuple[int, int]:
    """Highest for the row that names the most wanted columns; failing that, for the widest."""
    return count_named(row, wanted), filled(row)


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Row:
    return max(rows[:HEADER_WITHIN], key=lambda row: header_score(row[1], wanted), default=(0, []))


def read_body(header: Row, rows: Iterable[Row], wanted: Sequence[str], notes: Notes) -> pd.DataFrame:
    """The wanted columns of the patients in `rows`, which lie below the header and are as wide as it.

    The first two columns wanted are the arm and the outcome.
    """
    header_number, names = header
    places = locate_columns(names, wanted)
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
    notes.leave_out("repeats the header", repeats.index)
    table = table.drop(repeats.index)
    totals = _totals(table, summaries)
    notes.leave_out("a total or other summary", totals)
    return table.drop(totals)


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
