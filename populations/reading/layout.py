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
    """The wanted columns of the patients in `rows`, which lie below the header and are as wide as it."""
    header_number, names = header
    places = locate_columns(names, wanted)
    if header_number > 1:
        notes.facts.append(f"The column names are in row {header_number}.")
    body: dict[int, list[object]] = {}
    summaries = []
    for number, row in rows:
        first = next((cell for cell in map(cells.tidy, row) if cell != ""), None)
        if first is None:
            continue
        body[number] = [row[place] for place in places.values()]
        check_size(len(body), MOST_ROWS, "rows or more")
        if isinstance(first, str) and _SUMMARY.fullmatch(first.casefold()):
            summaries.append(number)
    columns = {name: [row[place] for row in body.values()] for place, name in enumerate(places)}
    table = tabulate(dict(columns), body)

    headers = table
    for name in list(places)[:2]:
        headers = headers[headers[name].map(cells.key) == cells.key(name)]
    notes.leave_out("repeats the header", headers.index)
    table = table.drop(headers.index)
    totals = _totals(table, summaries)
    notes.leave_out("a total or other summary", totals)
    return table.drop(totals)


def _totals(table: pd.DataFrame, candidates: list[int]) -> list[int]:
    """Rows that open with a word like "Total" and end the table. Elsewhere, the word may be a label."""
    candidates = [row for row in candidates if row in table.index]
    patients = table.drop(candidates)
    complete = patients.index[(patients.iloc[:, :2] != "").all(axis=1)]
    if len(complete) and candidates and min(candidates) > complete.max() and len(candidates) < 10:
        return candidates
    return []
