"""Find the header of a text file or a sheet, and tell the patients from the other rows below it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations, zip_longest

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import (
    MOST_ROWS,
    ReadingNotes,
    check_size,
    count_named,
    locate_columns,
    locate_others,
    tabulate,
)
from simtrial.errors import InputError

Row = tuple[int, Sequence[object]]
"""A row is its number and its cells."""
Headings = list[tuple[str, ...]]
"""The headings over each column are listed from the top down."""

HEADER_WITHIN = 100
_MOST_HEADER_ROWS = 3

_MOST_SUMMARIES = 4
_SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|mean|average|median|sd|count|min|max|overall|summe|gesamt)\b"
    r"(?![-/.]\S*\d).{0,30}"  # "SD-014" is a patient's id.
)


def filled(row: Sequence[object]) -> int:
    return len(row) - list(map(cells.tidy, row)).count("")


def header_score(row: Sequence[object], wanted: Sequence[str]) -> tuple[int, int]:
    """Score a row as a header: first by the wanted columns that it names, and then by its width."""
    return count_named(row, wanted), filled(row)


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Row:
    """Return the header's last row number and the columns' names. The first column wanted is the arm.

    Where "Pain" spans "Baseline" and "Week 12", the names are "Pain Baseline" and "Pain Week 12".
    """
    rows = rows[:HEADER_WITHIN]
    if not rows:
        return 0, []
    keys = set(map(cells.key, wanted))
    named = [len(keys.intersection(map(cells.key, row))) for _, row in rows]
    most = max(named)
    candidates = (place for place, count in enumerate(named) if count == most)
    best = last = max(candidates, key=lambda place: filled(rows[place][1]))
    headings = single = _stacked([], rows[best][1])
    if best:
        above = _stacked(_stacked([], rows[best - 1][1]), rows[best][1])
        if _fit(above, wanted) > _fit(single, wanted):
            headings = above
    deeper = headings
    for place in range(best + 1, min(best + _MOST_HEADER_ROWS, len(rows))):
        deeper = _stacked(deeper, rows[place][1])
        if _subdivides(headings, deeper, wanted[0]):
            headings, last = deeper, place
    return rows[best] if headings is single else (rows[last][0], _names(headings, wanted))


def _stacked(headings: Headings, row: Sequence[object]) -> Headings:
    """Add a row to the headings. A heading reaches right over the columns that have none of their own."""
    stacked: Headings = []
    spanning: tuple[str, ...] = ()
    for over, cell in zip_longest(headings, row):
        text = cells.spell(cells.tidy(cell))
        spanning = (over or spanning) if text else ()
        stacked.append((*spanning, text) if text and spanning[-1:] != (text,) else over or ())
    return stacked


def _subdivides(headings: Headings, stacked: Headings, arm: str) -> bool:
    """Say whether the added rows are subheadings, which split a heading between several columns."""
    added = [new for old, new in zip_longest(headings, stacked, fillvalue=()) if new != old and len(new) > 1]
    parents = [column[:-1] for column in added]
    alone = [column for column in added if parents.count(column[:-1]) == 1]
    if len(alone) == len(added) or any(cells.marks_that_fit(column[-1]) for column in alone):
        return False
    return bool(_columns_called(arm, stacked)) and not _columns_called(arm, added)


def _columns_called(name: str, headings: Headings) -> list[int]:
    """Find the columns whose headings spell `name`: all together, or failing that any run of them."""

    def plain(text: str) -> str:
        return " ".join(re.split(r"[\s_:/|]+", cells.key(text)))

    def runs(column: tuple[str, ...]) -> list[str]:
        return [plain(" ".join(column[start:end])) for start, end in combinations(range(len(column) + 1), 2)]

    sought = plain(name)
    whole = [place for place, column in enumerate(headings) if plain(" ".join(column)) == sought]
    return whole or [place for place, column in enumerate(headings) if sought in runs(column)]


def _fit(headings: Headings, wanted: Sequence[str]) -> int:
    """Count the wanted names that lead to columns that can be told apart."""
    found = ([headings[place] for place in _columns_called(name, headings)] for name in wanted)
    return sum(len(set(columns)) == len(columns) > 0 for columns in found)


def _names(headings: Headings, wanted: Sequence[str]) -> list[str]:
    names = [" ".join(column) for column in headings]
    for name in wanted:
        if len(places := _columns_called(name, headings)) == 1:
            names[places[0]] = name
    return names


def read_body(
    header: Row, rows: Iterable[Row], wanted: Sequence[str], notes: ReadingNotes
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the patients' wanted columns, and some others, from `rows` as wide as the header.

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
        own = cells.key(name)
        repeats = repeats[repeats[name].isin([c for c in repeats[name].unique() if cells.key(c) == own])]
    _check_same_order(repeats[list(wanted)])
    notes.leave_out("repeats the header", repeats.index)
    table = table.drop(repeats.index)
    totals = _totals(table, summaries)
    notes.leave_out("a total or other summary", totals)
    table = table.drop(totals)
    _check_summaries_kept(table, summaries, notes)
    return table[list(wanted)], table.drop(columns=list(wanted))


def _check_same_order(headers: pd.DataFrame) -> None:
    """Refuse a repeated header in another order, as when two exports were joined."""
    for name, repeated in headers.items():
        for row, cell in repeated.items():
            if cells.key(cell) not in ("", cells.key(name)):
                raise InputError(
                    f"row {row} repeats the header, but has {cells.show(cell)} in the column {name!r}. "
                    "Give both parts of the table the same columns in the same order."
                )


def _check_summaries_kept(table: pd.DataFrame, openings: dict[int, str], notes: ReadingNotes) -> None:
    """Warn of rows that may be summaries, but have an arm and an outcome as a patient has."""
    uses = Counter(openings.values())
    complete = table.index[(table.iloc[:, :2] != "").all(axis="columns")]
    rows = [row for row, word in openings.items() if uses[word] <= _MOST_SUMMARIES and row in complete]
    if rows:
        notes.warnings.append(
            f"Row {rows[0]} ({len(rows):,} like it in all) opens with {cells.show(openings[rows[0]])}, and "
            "was taken for a patient. If it is a summary, remove it."
        )


def _totals(table: pd.DataFrame, openings: dict[int, str]) -> list[int]:
    """Find the rows below the last patient that open with a word like "Total", elsewhere a label."""
    if not openings:
        return []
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
