"""Finds the column names among the first rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from itertools import combinations, zip_longest

from simtrial.data.reading import cells
from simtrial.data.reading.extract import count_named

Row = tuple[int, Sequence[object]]
"""A row's number, and its cells."""
Headings = list[tuple[str, ...]]
"""For each column, the headings over it, from the top down."""

HEADER_WITHIN = 100
_MOST_HEADER_ROWS = 3


def filled(row: Sequence[object]) -> int:
    return sum(cells.tidy(cell) != "" for cell in row)


def header_score(row: Sequence[object], wanted: Sequence[str]) -> tuple[int, int]:
    """Highest for the row that names the most wanted columns; failing that, for the widest."""
    return count_named(row, wanted), filled(row)


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Row:
    """The header's last row number, and a name for each column. The first column wanted is the arm.

    Where "Pain" spans "Baseline" and "Week 12", the names are "Pain Baseline" and "Pain Week 12".
    """
    rows = rows[:HEADER_WITHIN]
    if not rows:
        return 0, []
    best = last = max(range(len(rows)), key=lambda place: header_score(rows[place][1], wanted))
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
    """A heading reaches to the right over the columns that have none of their own."""
    stacked: Headings = []
    spanning: tuple[str, ...] = ()
    for over, cell in zip_longest(headings, row):
        text = cells.spell(cells.tidy(cell))
        spanning = (over or spanning) if text else ()
        stacked.append((*spanning, text) if text and spanning[-1:] != (text,) else over or ())
    return stacked


def _subdivides(headings: Headings, stacked: Headings, arm: str) -> bool:
    """Whether the rows stacked below the headings are no patients', and split one between several columns."""
    added = [new for old, new in zip_longest(headings, stacked, fillvalue=()) if new != old and len(new) > 1]
    parents = [column[:-1] for column in added]
    alone = [column for column in added if parents.count(column[:-1]) == 1]
    if len(alone) == len(added) or any(cells.marks_that_fit(column[-1]) for column in alone):
        return False
    return bool(_columns_called(arm, stacked)) and not _columns_called(arm, added)


def _columns_called(name: str, headings: Headings) -> list[int]:
    """A column answers to all its headings together, and failing that to any run of them."""

    def plain(text: str) -> str:
        return " ".join(re.split(r"[\s_:/|]+", cells.key(text)))

    def runs(column: tuple[str, ...]) -> list[str]:
        return [plain(" ".join(column[start:end])) for start, end in combinations(range(len(column) + 1), 2)]

    sought = plain(name)
    whole = [place for place, column in enumerate(headings) if plain(" ".join(column)) == sought]
    return whole or [place for place, column in enumerate(headings) if sought in runs(column)]


def _fit(headings: Headings, wanted: Sequence[str]) -> int:
    """How many wanted names lead to columns that can be told apart."""
    found = ([headings[place] for place in _columns_called(name, headings)] for name in wanted)
    return sum(len(set(columns)) == len(columns) > 0 for columns in found)


def _names(headings: Headings, wanted: Sequence[str]) -> list[str]:
    names = [" ".join(column) for column in headings]
    for name in wanted:
        if len(places := _columns_called(name, headings)) == 1:
            names[places[0]] = name
    return names
