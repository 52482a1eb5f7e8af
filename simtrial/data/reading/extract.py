"""The columns that a study asks for, as any format gives them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.cells import Cell, Mark
from simtrial.errors import InputError, suggest

TableRow = dict[str, str | int | float | None]

ROWS_SAMPLED = 1000
_COLUMNS_AT_EACH_END = 6
_MOST_OF_A_MEANING = 6
EITHER_MARK: frozenset[Mark] = frozenset({".", ","})


@dataclass(kw_only=True)
class Notes:
    """What the reader must tell the user, gathered along the way."""

    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, list[int]] = field(default_factory=dict)
    """Row numbers, by the reason."""
    without_outcome: dict[str, int] = field(default_factory=dict)
    """How many patients of each arm were left out."""
    missing_marks: dict[str, list[Cell]] = field(default_factory=dict)
    """For each column, what was taken as missing without the user's say."""
    control_doubt: str | None = None
    """Why the control is only a guess, and the cure."""

    def leave_out(self, reason: str, rows: Iterable[int]) -> None:
        for row in rows:
            self.left_out.setdefault(reason, []).append(int(row))


@dataclass(kw_only=True)
class Extract:
    table: pd.DataFrame
    """Cells, under the names that the study uses, indexed by the row numbers that the user sees."""
    others: pd.DataFrame
    """The same rows of the columns that `locate_others` picks."""
    percentages: dict[str, set[int]] = field(default_factory=dict)
    """For each column, the rows whose cell a sheet shows as a percentage."""
    hidden_rows: set[int] = field(default_factory=set)
    value_labels: dict[str, dict[Cell, str]] = field(default_factory=dict)
    """For each labelled column, the label of each code."""
    usual_marks: frozenset[Mark] = frozenset({"."})
    """The decimal marks that are usual in this format."""
    sample: Sequence[Sequence[object]] = ()
    """The first rows, with the columns that were not asked for."""

    @cached_property
    def shown_marks(self) -> frozenset[Mark]:
        """The decimal marks of those numbers in the file that can be read only one way."""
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
    """How many of the wanted columns this row names."""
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
    """Columns that were not asked for, but may show that the table is not what the study takes it for."""
    taken = {"", *map(cells.key, wanted)}
    spare = {cells.spell(cells.tidy(n)): at for at, n in enumerate(header) if cells.key(n) not in taken}
    chosen = list(spare)[:_COLUMNS_AT_EACH_END] + list(spare)[-_COLUMNS_AT_EACH_END:]
    # A status mostly stands beside its time, which is the second column wanted.
    beside = [at for at, name in enumerate(header) if cells.key(name) == cells.key(wanted[1])]
    chosen += [name for name, at in spare.items() if at - 1 in beside or at + 1 in beside]
    for meaning in (names.PATIENT, names.OCCASION, names.STATUS, names.TIME, names.STRATUM):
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
