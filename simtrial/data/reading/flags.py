"""Read flags that are set or left blank, as ADaM's are, whose blanks are answers and not missing."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.cells import Cell
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.errors import InputError

_TICKS = frozenset({"x", "checked", "\u2713", "\u2714"})


def read_blanks(
    columns: Mapping[str, RawColumn], used: "pd.Series[bool]", keys: TableKeys, notes: ReadingNotes
) -> dict[str, RawColumn]:
    """Fill in `blank` on the `used` rows of the status or else the outcome, or refuse a flag without it."""
    key = cells.key(keys.status or keys.outcome)
    column = columns[key]
    if keys.status:
        time = columns[cells.key(keys.outcome)]
        used = used & time.without(time.missing_marks()).present
    blanks = _blanks(column.rows(used.index[used]), keys.missing)
    if keys.blank is None:
        _refuse_flag(column.rows(used.index[used]), blanks, keys)
        return dict(columns)
    notes.facts.append(f"In {column.name!r}, {len(blanks):,} blank cells were read as {keys.blank!r}.")
    return {**columns, key: _filled(column, blanks, keys.blank)}


def covariate_flag(column: RawColumn, notes: ReadingNotes) -> RawColumn:
    """Read a flag's blanks as no, where imputing them would make every patient a yes."""
    blanks = column.values.index[~column.present]
    if blanks.empty or not column.distinct() or not all(_is_set(column, c) for c in column.distinct()):
        return column
    notes.facts.append(f"The covariate {column.name!r} is a flag, so its blank cells were read as no.")
    return _filled(column, blanks, "no")


def _is_set(column: RawColumn, cell: Cell) -> bool:
    return bool(column.answer(cell)) or cells.key(cell) in _TICKS


def _blanks(column: RawColumn, missing: list[str]) -> "pd.Index":
    """Return the empty rows. A file that has none writes a mark for them, as R writes NA."""
    marks = set(column.missing_marks()) - set(column.matching(missing)) if column.present.all() else set()
    return column.values.index[~column.without(marks).present]


def _filled(column: RawColumn, rows: "pd.Index", value: str) -> RawColumn:
    is_no = cells.truth(value) is False or cells.key(value) == "0"
    cell: Cell = 0.0 if is_no and column.has_numbers() else "no" if is_no else value
    cell = next(iter(column.matching([value])), cell)
    is_unlabelled = is_no and column.is_labelled() and cell not in column.value_labels
    values = column.values.mask(column.values.index.isin(rows), cell)
    return replace(column, values=values, renamed=column.renamed | ({cell: "no"} if is_unlabelled else {}))


def _refuse_flag(column: RawColumn, blanks: "pd.Index", keys: TableKeys) -> None:
    stated = column.without(column.missing_marks() + column.matching(keys.missing)).distinct()
    events = column.matching(keys.event or [])
    if blanks.empty or not stated or not all(cell in events or column.answer(cell) for cell in stated):
        return
    answer = any(column.answer(cell) is False for cell in stated)
    other = str(int(answer)) if column.has_numbers() else "yes" if answer else "no"
    raise InputError(
        f"{column.name!r} is {cells.listing(map(column.label, stated))} or missing, and nothing else: "
        f"{len(blanks):,} rows are blank (the first is row {blanks[0]}), and leaving them out would leave "
        f"only one answer. If a blank is the other answer, set `blank` to {other!r}."
    )
