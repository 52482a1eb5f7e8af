"""Locate the columns that a study asks for, and hold their cells alike whatever the file's format."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.cells import Cell, Mark
from simtrial.errors import InputError, suggest

MOST_BYTES = 250_000_000
MOST_ROWS = 1_000_000
MOST_SHEET_CELLS = 20_000_000
MOST_COVARIATES = 200
MOST_LEVELS = 200
MOST_ARMS = 20
MOST_VISITS = 50

TableRow = dict[str, str | int | float | None]

ROWS_SAMPLED = 1000
_COLUMNS_AT_EACH_END = 6
_MOST_OF_A_MEANING = 6
_MEANINGS = (
    *(names.PATIENT, names.OCCASION, names.STATUS, names.TIME, names.STRATUM),
    *(names.SHARED_UNIT, names.START, names.CLUSTER, names.EXPOSURE),
)
EITHER_MARK: frozenset[Mark] = frozenset({".", ","})


def check_size(count: int, limit: int, unit: str) -> None:
    if count > limit:
        raise InputError(
            f"it holds {count:,} {unit}, and the limit is {limit:,}. "
            "Save only the rows and columns that the study needs."
        )


@dataclass(kw_only=True)
class ReadingNotes:
    """These notes gather what the user must be told about how their table was read."""

    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)
    """The numbers of the rows left out are listed under each reason."""
    visits: list[str] = field(default_factory=list)
    """These are the names of the visits whose readings were kept."""
    readings_from: set[int] = field(default_factory=set)
    """These rows gave a reading at a visit, or stand for a patient who has only readings."""
    without_outcome: dict[str, int] = field(default_factory=dict)
    """This counts the patients of each arm who were left out."""
    missing_marks: dict[str, list[Cell]] = field(default_factory=dict)
    """This lists, for each column, what was taken as missing without the user's say."""
    control_doubt: str | None = None
    """This says why the control is only a guess, and gives the cure."""

    def leave_out(self, reason: str, rows: Iterable[int]) -> None:
        for row in rows:
            self.left_out.setdefault(reason, []).append(int(row))


@dataclass(kw_only=True)
class Extract:
    """An extract holds the cells of the columns that a study uses, in the same form for every format."""

    table: pd.DataFrame
    """The columns have the names that the study uses, and the rows the numbers that the user sees."""
    others: pd.DataFrame
    """This holds the same rows as `table`, for the columns that `locate_others` picks."""
    header: Sequence[object] = ()
    """These are the names of all the file's columns, in order."""
    percentages: dict[str, set[int]] = field(default_factory=dict)
    """This lists, for each column, the rows whose cell a sheet shows as a percentage."""
    hidden_rows: set[int] = field(default_factory=set)
    value_labels: dict[str, dict[Cell, str]] = field(default_factory=dict)
    """This gives, for each labelled column, the label of each code."""
    variable_labels: dict[str, str] = field(default_factory=dict)
    """This gives the description that the file stores with a column."""
    usual_marks: frozenset[Mark] = frozenset({"."})
    """These decimal marks are usual in the file's format."""
    sample: Sequence[Sequence[object]] = ()
    """These are the file's first rows, including the columns that were not asked for."""

    @cached_property
    def shown_marks(self) -> frozenset[Mark]:
        """Return the decimal marks of those numbers in the file that can be read only one way."""
        rows = [*self.sample, *self.table.head(ROWS_SAMPLED).to_numpy()]
        texts = {cell for row in rows for cell in row if isinstance(cell, str)}
        fits = (cells.marks_that_fit(cells.tidy(text)) for text in texts)
        return frozenset(marks[0] for marks in fits if len(marks) == 1)

    @property
    def likely_marks(self) -> list[Mark]:
        # Where points are usual, a "1,2" in some other column may be a list: it only raises a doubt.
        certain = self.usual_marks if len(self.usual_marks) == 1 else frozenset()
        return sorted(self.shown_marks | certain or self.usual_marks)


def tabulate(columns: dict[str, Iterable[object]], rows: Iterable[int]) -> pd.DataFrame:
    tidied = {name: [cells.tidy(value) for value in values] for name, values in columns.items()}
    return pd.DataFrame(tidied, index=list(rows), dtype=object)


def count_named(header: Iterable[object], wanted: Sequence[str]) -> int:
    """Count the wanted columns that this row names."""
    return len({cells.key(name) for name in header} & {cells.key(name) for name in wanted})


def locate_columns(header: Sequence[object], wanted: Sequence[str]) -> dict[str, int]:
    spelled = [cells.spell(cells.tidy(name)) for name in header]
    places: dict[str, int] = {}
    for name in wanted:
        found = [place for place, other in enumerate(spelled) if other.casefold() == cells.key(name)]
        if not found:
            raise _no_column(name, [other for other in spelled if other])
        exact = [place for place in found if spelled[place] == name]
        if len(exact or found) > 1:
            raise InputError(
                f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}. Rename one of them."
            )
        places[name] = (exact or found)[0]
    return places


def locate_others(header: Sequence[object], wanted: Sequence[str]) -> dict[str, int]:
    """Locate unused columns that may show that the table is not what the study takes it for."""
    taken = {"", *map(cells.key, wanted)}
    spare = {cells.spell(cells.tidy(n)): at for at, n in enumerate(header) if cells.key(n) not in taken}
    chosen = list(spare)[:_COLUMNS_AT_EACH_END] + list(spare)[-_COLUMNS_AT_EACH_END:]
    # A status mostly stands beside its time, which is the second column wanted.
    beside = [at for at, name in enumerate(header) if cells.key(name) == cells.key(wanted[1])]
    chosen += [name for name, at in spare.items() if at - 1 in beside or at + 1 in beside]
    chosen += [name for name in spare if names.is_unit_of(name, wanted[1]) or cells.key(name) == "aval"]
    for meaning in _MEANINGS:
        chosen += [name for name in spare if names.suggests(name, meaning)][:_MOST_OF_A_MEANING]
    return {name: place for name, place in spare.items() if name in chosen}


def _no_column(name: str, known: list[str]) -> InputError:
    longer = [other for other in known if f" {cells.key(name)} " in f" {other.casefold()} "]
    if len(longer) > 1:
        return InputError(
            f"{name!r} could mean any of the columns {cells.listing(longer)}. Name one in full."
        )
    hint = suggest(name, (other[: cells.LONGEST_SHOWN * 2] for other in known))
    return InputError(f"there is no column {name!r}. {hint}")
