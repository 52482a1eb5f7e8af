"""One column, read as numbers or as labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from populations.reading import cells
from populations.reading.cells import Cell, Mark
from populations.reading.extract import Extract
from simtrial.contracts import Floats
from simtrial.errors import InputError

_MISSING = re.compile(r"|\.[a-z_]?|na|n/a|n\.a\.|nan|null|#n/a|#null!|<na>|\\n")
# Among labels these can be real: no treatment, a negative test.
_MISSING_AMONG_NUMBERS = frozenset({"none", "-", "--", "\u2014", "?", "missing"})


@dataclass(frozen=True)
class Column:
    name: str
    values: "pd.Series"
    """Cells by row number."""
    extract: Extract
    decimal: Mark | None

    @property
    def value_labels(self) -> dict[Cell, str]:
        return self.extract.value_labels.get(self.name, {})

    @property
    def present(self) -> "pd.Series[bool]":
        return self.values != ""

    def distinct(self) -> list[Cell]:
        """The cells that are not empty, in the order in which they first appear."""
        return [cell for cell in self.values.unique() if cell != ""]

    def rows(self, numbers: "pd.Index") -> Self:
        return replace(self, values=self.values.loc[numbers])

    def label(self, cell: Cell) -> str:
        return self.value_labels.get(cell) or cells.spell(cell)

    def matching(self, codes: Iterable[object]) -> list[Cell]:
        """The cells that these codes name: by their label, or failing that their stored value."""
        spellings: list[Callable[[Cell], str]] = [
            lambda cell: self.label(cell).casefold(),
            cells.key,
            lambda cell: cells.bare(self.label(cell)),
        ]
        distinct, found = self.distinct(), []
        for code in map(cells.key, codes):
            matches = ([cell for cell in distinct if spelled(cell) == code] for spelled in spellings)
            found += next(filter(None, matches), [])
        return found

    def without(self, unwanted: Iterable[Cell]) -> Self:
        return replace(self, values=self.values.mask(self.values.isin(list(unwanted)), ""))

    def missing_marks(self) -> list[Cell]:
        """The cells that say, in one of the usual ways, that there is no value."""
        texts = {cell: self.label(cell).casefold() for cell in self.distinct()}
        marks = [cell for cell, text in texts.items() if _MISSING.fullmatch(text)]
        doubtful = [cell for cell, text in texts.items() if text in _MISSING_AMONG_NUMBERS]
        rest = self.without(marks + doubtful)
        return marks + doubtful if doubtful and rest.has_numbers() and not rest.is_labelled() else marks

    def is_labelled(self) -> bool:
        """Whether the file gives every value a label, which makes its numbers codes."""
        return bool(self.value_labels) and all(cell in self.value_labels for cell in self.distinct())

    def has_numbers(self) -> bool:
        return any(cells.marks_that_fit(cell) for cell in self.distinct())

    def fault(self, cell: Cell, problem: str) -> InputError:
        rows = self.values.index[self.values == cell]
        others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
        return InputError(f"row {rows[0]}{others}, column {self.name!r}: {cells.show(cell)} {problem}")

    def labels(self) -> pd.Categorical:
        """Levels in their natural order, each in its commonest spelling."""
        counts = Counter(self.label(cell) for cell in self.values if cell != "")
        spelling: dict[str, str] = {}
        for label in sorted(counts, key=lambda label: (-counts[label], label)):
            spelling.setdefault(label.casefold(), label)
        level = {cell: spelling[self.label(cell).casefold()] for cell in self.distinct()}
        levels = sorted(spelling.values(), key=lambda label: (cells.natural_order(label), label.casefold()))
        return pd.Categorical([level.get(cell) for cell in self.values], categories=levels)

    def numbers(self, cure: str) -> Floats:
        """NaN where missing. `cure` says what to do about a cell that is no number."""
        fits = {cell: cells.marks_that_fit(cell) for cell in self.distinct()}
        for cell in fits:
            if not fits[cell]:
                raise self.fault(cell, f"is not a number. {cure}")
        mark = self.decimal or self._find_mark(fits)
        parsed: dict[Cell, float] = {"": math.nan}
        for cell in fits:
            value = cells.number(cell, mark)
            if value is None:
                raise self.fault(cell, f"is not a number with the decimal mark {mark!r}. Use one mark only.")
            if abs(value) > 1e100:
                raise self.fault(cell, "is infinite or too large to be a measurement. Correct it.")
            parsed[cell] = value + 0.0
        return np.array([parsed[cell] for cell in self.values], dtype=float)

    def _find_mark(self, fits: dict[Cell, list[Mark]]) -> Mark:
        """The column's own numbers decide; where they cannot (1,234), the rest of the file does."""
        shown = Counter(marks[0] for marks in fits.values() if len(marks) == 1)
        two_ways = [
            str(cell)
            for cell, marks in fits.items()
            if len(marks) == 2 and cells.number(cell, ".") != cells.number(cell, ",")
        ]
        likely = [mark for mark, _ in shown.most_common(1)] or sorted(self.extract.marks)
        mark = likely[0]
        other = "," if mark == "." else "."
        doubtful = [cell for cell in two_ways if len(likely) > 1 or other in cell]
        if doubtful and len(likely) == 1:
            # Among decimals, a lone "2,685" is as likely a slip as a thousand.
            texts = [cell for cell in fits if isinstance(cell, str)]
            grouped = any(other in cell and fits[cell] == [mark] for cell in texts)
            whole = not any(mark in cell for cell in texts)
            if grouped or (whole and self.extract.marks_seen):
                return mark
        if doubtful:
            raise self.fault(
                doubtful[0],
                "may have decimals or a thousands separator. Set `decimal` to the decimal mark, '.' or ','.",
            )
        return mark
