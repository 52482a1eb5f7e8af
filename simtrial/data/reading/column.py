"""Read one column of a table as numbers or as labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.cells import Cell, Mark
from simtrial.data.reading.extract import Extract, ReadingNotes
from simtrial.errors import InputError
from simtrial.stats.arrays import Floats

_SPREADSHEET_ERROR = r"#[¡¿]?[^\W\d][\w/]*[!?]|#n/[ad]|#nv|err:\d{3}"
_MISSING = re.compile(rf"|\.[a-z_]?|na|n/a|n\.a\.|nan|null|<na>|\\n|{_SPREADSHEET_ERROR}")
# Among labels these can be real: no treatment, a negative test.
_MISSING_AMONG_NUMBERS = frozenset({"none", "-", "--", "\u2014", "?", "missing"})
_PERHAPS_ZERO = frozenset({"none", "-"})
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class RawColumn:
    """A column holds its cells as the file gave them, until they are read as numbers or labels."""

    name: str
    values: "pd.Series"
    """The cells are indexed by row number."""
    extract: Extract
    decimal: Mark | None
    renamed: dict[Cell, str] = field(default_factory=dict)

    @cached_property
    def value_labels(self) -> dict[Cell, str]:
        return self.extract.value_labels.get(self.name, {}) | self.renamed

    @property
    def present(self) -> "pd.Series[bool]":
        return self.values != ""

    def distinct(self) -> list[Cell]:
        """Return the cells that are not empty, in the order in which they first appear."""
        return [cell for cell in self.values.unique().tolist() if cell != ""]

    def rows(self, numbers: "pd.Index") -> Self:
        return replace(self, values=self.values.loc[numbers])

    def label(self, cell: Cell) -> str:
        return self.value_labels.get(cell) or self._spell(cell)

    def answer(self, cell: Cell) -> bool | None:
        """Return True for yes or 1, False for no or 0, and None for any other cell."""
        said = cells.truth(self.label(cell))
        return {"0": False, "1": True}.get(cells.spell(cell)) if said is None else said

    def with_distinct_labels(self, pooled: Iterable[object] = ()) -> Self:
        """Keep apart codes that share a label not in `pooled`, as "Active (1)" and "Active (2)"."""
        if not self.value_labels:
            return self
        uses = Counter(self.label(cell).casefold() for cell in self.distinct())
        shared = {label for label in uses if uses[label] > 1} - set(map(cells.key, pooled))
        renamed = {
            code: f"{label} ({cells.spell(code)})"
            for code, label in self.value_labels.items()
            if label.casefold() in shared
        }
        return replace(self, renamed=self.renamed | renamed)

    def _spell(self, cell: Cell) -> str:
        """Spell as `cells.spell` does, but take "9,000" for 9000 where decimals follow a point."""
        if isinstance(cell, str) and _TWO_WAYS.fullmatch(cell):
            marks = [self.decimal] if self.decimal else self.extract.likely_marks
            if len(marks) == 1:
                return cells.spell(cells.number(cell, marks[0]) or cell)
        return cells.spell(cell)

    def matching(self, codes: Iterable[object]) -> list[Cell]:
        """Return the cells that these codes name, by their label or else by their stored value."""
        spellings: list[Callable[[Cell], str]] = [
            lambda cell: self.label(cell).casefold(),
            lambda cell: self._spell(cell).casefold(),
            lambda cell: cells.bare(self.label(cell)),
        ]
        distinct, found = self.distinct(), []
        for code in map(cells.key, codes):
            matches = ([cell for cell in distinct if spelled(cell) == code] for spelled in spellings)
            found += next(filter(None, matches), [])
        return found

    def without(self, unwanted: Iterable[Cell]) -> Self:
        if not (listed := list(unwanted)):
            return self
        return replace(self, values=self.values.mask(self.values.isin(listed), ""))

    def without_marks(self, notes: ReadingNotes, keep: Iterable[Cell] = ()) -> Self:
        """Empty the cells that mark a missing value, except those to `keep` as labels."""
        kept = set(keep)
        if marks := [mark for mark in self.missing_marks() if mark not in kept]:
            notes.missing_marks[self.name] = marks
        if nones := [mark for mark in marks if cells.key(mark) == "none"]:
            notes.warnings.append(
                f"In {self.name!r}, {cells.show(nones[0])} was read as missing. If it means 0, write 0."
            )
        return self.without(marks)

    def missing_marks(self) -> list[Cell]:
        """Return the cells that are usual marks of a missing value. A stored number is never one."""
        texts: dict[Cell, str] = {cell: cell.casefold() for cell in self.distinct() if isinstance(cell, str)}
        marks = [cell for cell, text in texts.items() if _MISSING.fullmatch(text)]
        doubtful = [cell for cell, text in texts.items() if text in _MISSING_AMONG_NUMBERS]
        if not doubtful:
            return marks
        rest = self.without(marks + doubtful)
        if not rest.has_numbers() or rest.is_labelled():
            return marks
        # Among counts that start at 1 and never show a 0, "none" may well be that 0.
        numbers = {cells.spell(cell) for cell in rest.distinct()}
        lacks_zero = "1" in numbers and "0" not in numbers
        return marks + [cell for cell in doubtful if not (lacks_zero and texts[cell] in _PERHAPS_ZERO)]

    def is_labelled(self) -> bool:
        """Say whether the file gives every value a label, which makes its numbers codes."""
        return bool(self.value_labels) and all(cell in self.value_labels for cell in self.distinct())

    def has_numbers(self) -> bool:
        return any(cells.marks_that_fit(cell) for cell in self.distinct())

    def fault(self, cell: Cell, problem: str) -> InputError:
        rows = self.values.index[self.values == cell]
        others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        return InputError(f"row {rows[0]}{others}, column {self.name!r}: {cells.show(cell)} {problem}")

    def labels(self) -> pd.Categorical:
        """Return a categorical whose levels are in natural order, each in its commonest spelling."""
        counts: Counter[str] = Counter()
        for cell, count in Counter(self.values[self.present]).items():
            counts[self.label(cell)] += count
        spelling: dict[str, str] = {}
        for label in sorted(counts, key=lambda label: (-counts[label], label)):
            spelling.setdefault(label.casefold(), label)
        level = {cell: spelling[self.label(cell).casefold()] for cell in self.distinct()}
        levels = sorted(spelling.values(), key=lambda label: (cells.natural_order(label), label.casefold()))
        return pd.Categorical([level.get(cell) for cell in self.values], categories=levels)

    def numbers(self, cure: str) -> Floats:
        """Return the values, with NaN where missing. `cure` is the advice for a cell that is no number."""
        fits = {cell: cells.marks_that_fit(cell) for cell in self.distinct()}
        for cell in fits:
            if not fits[cell]:
                raise self.fault(cell, f"is not a number. {cure}")
        self._check_percentages()
        mark = self.decimal or self._find_mark(fits)
        parsed: dict[Cell, float] = {"": math.nan}
        for cell in fits:
            value = cells.number(cell, mark)
            if value is None:
                raise self.fault(cell, f"is not a number with the decimal mark {mark!r}. Use one mark only.")
            if abs(value) > 1e100:
                raise self.fault(cell, "is infinite or too large to be a measurement. Correct it.")
            parsed[cell] = value + 0.0
        return np.array([parsed[cell] for cell in self.values.tolist()], dtype=float)

    def _check_percentages(self) -> None:
        """Refuse percentages among plain numbers, since a sheet stores 65% as 0.65."""
        if not (percentages := self.extract.percentages.get(self.name)):
            return
        own = self.extract.table[self.name][self.values.index]
        rows = own.index[self.present & (own != "") & (own != 0)]
        percent, plain = rows[rows.isin(percentages)], rows[~rows.isin(percentages)]
        if len(percent) and len(plain):
            raise InputError(
                f"the column {self.name!r} mixes percentages with plain numbers: row {percent[0]} shows a "
                f"percentage and stores {cells.show(self.values[percent[0]])}, while row {plain[0]} is "
                f"a plain {cells.show(self.values[plain[0]])}. Put all its cells on one scale, in one format."
            )

    def _find_mark(self, fits: dict[Cell, list[Mark]]) -> Mark:
        """Find the decimal mark from the column, or where that is unclear (1,234) from the whole file."""
        shown = Counter(marks[0] for marks in fits.values() if len(marks) == 1)
        two_ways = [cell for cell in fits if isinstance(cell, str) and _TWO_WAYS.fullmatch(cell)]
        likely = [mark for mark, _ in shown.most_common(1)] or self.extract.likely_marks
        mark = likely[0]
        other = "," if mark == "." else "."
        doubtful = [cell for cell in two_ways if len(likely) > 1 or other in cell]
        if doubtful and len(likely) == 1:
            # Among decimals, a lone "2,685" is as likely a slip as a thousand.
            texts = [cell for cell in fits if isinstance(cell, str)]
            grouped = any(other in cell and fits[cell] == [mark] for cell in texts)
            whole = not any(mark in cell for cell in texts)
            if grouped or (whole and mark in self.extract.shown_marks):
                return mark
        if doubtful:
            raise self.fault(
                doubtful[0],
                "may have decimals or a thousands separator. Correct it, or set `decimal` to the column's "
                "decimal mark, '.' or ','.",
            )
        return mark
