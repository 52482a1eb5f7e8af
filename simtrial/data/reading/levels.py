"""Read an ordinal outcome by the levels that the user has listed."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.cells import Cell
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.outcome import drop_missing
from simtrial.errors import InputError


def level_numbers(levels: Sequence[str]) -> list[float]:
    """Return the levels themselves if they are rising numbers, and otherwise 0, 1, 2 and so on."""
    numbers = [number for level in levels if (number := cells.number(level, ".")) is not None]
    if len(numbers) == len(levels) and all(lower < higher for lower, higher in pairwise(numbers)):
        return numbers
    return [float(rank) for rank in range(len(levels))]


def read_levels(
    column: RawColumn, levels: Sequence[str], missing: Sequence[object], notes: ReadingNotes
) -> "pd.Series[float]":
    """Return the number of each row's level."""
    if both := set(column.matching(levels)) & set(column.matching(missing)):
        raise InputError(f"{cells.listing(both)} is in both `levels` and `missing`. Remove it from one.")
    column, numbers = drop_missing(column, missing, levels, "outcome", notes), level_numbers(levels)
    by_cell: dict[Cell, float] = {}
    for level, number in zip(levels, numbers, strict=True):
        for cell in column.matching([level]):
            if by_cell.setdefault(cell, number) != number:
                raise InputError(f"`levels` names {level!r} twice. Name each level once.")
    for cell in column.distinct():
        if cell not in by_cell:
            raise column.fault(cell, "is none of `levels`. Correct it, or add it to `levels` or `missing`.")
    readings = (
        f"{cells.show(level)} as {number:g}" + " (which nobody has)" * (number not in by_cell.values())
        for level, number in zip(levels, numbers, strict=True)
    )
    notes.facts.append(f"The levels of {column.name!r} are read so: {', '.join(readings)}.")
    return column.values.map(by_cell).astype(float)
