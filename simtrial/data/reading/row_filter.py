"""Parse and apply the `rows` key: comparisons of columns with values, joined by and, or and not."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.plausibility import check_spellings
from simtrial.errors import InputError, suggest
from simtrial.parsing.formula import Formula
from simtrial.parsing.parameters import in_force

MOST_CHARACTERS = 2000

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
# Unquoted, a name or a value runs up to an operator, and may hold brackets of its own: Visit (week).
_BARE = r"""(?!['"`\s])(?:(?!\s(?:and|or)\b)[^=<>!&|()\[\]]|\([^=<>()]*\))+?"""
_CONDITION = re.compile(
    rf"(?P<column>{_QUOTED}|\[[^\]]*\]|{_BARE})\s*"
    rf"(?:(?P<sign>[=!<>]=|<>|[=<>])\s*(?P<value>{_QUOTED}|{_BARE})"
    rf"|\s(?P<member>(?:not\s)?in)\s*[(\[](?P<values>(?:{_QUOTED}|[^'\"`)\]])*)[)\]])"
    r"(?=\s*(?:$|[)&|])|\s(?:and|or)\b)",
    re.IGNORECASE,
)
_CONNECTIVE = re.compile(r"\s*(and\b|or\b|not\b|&&?|\|\|?|[()])\s*", re.IGNORECASE)


@dataclass(frozen=True)
class RowCondition:
    column: str
    sign: str
    values: list[str]

    def holds(self, column: RawColumn, notes: ReadingNotes) -> "pd.Series[bool]":
        """Test each row. An empty cell equals only '', and is neither above nor below any number."""
        column = column.without(set(column.missing_marks()) - set(column.matching(self.values)))
        if self.sign in _ORDERINGS:
            numbers = column.numbers(f"`rows` needs numbers for {self.sign}. List the values with `in`.")
            holds = _ORDERINGS[self.sign](numbers, cells.number(self.values[0], ".") or 0.0)
            return pd.Series(holds, index=column.values.index)
        for value in self.values:
            if value and not column.matching([value]):
                raise InputError(
                    f"`rows` names {value!r}, which is not in the column {column.name!r}. "
                    + suggest(value, column.labels().categories)
                )
        named = column.matching(self.values)
        others = [column.label(cell) for cell in column.distinct() if cell not in named]
        for label in map(column.label, named):
            alike = [other for other in others if cells.plain(other) == cells.plain(label)]
            check_spellings(column.name, [label, *alike], notes)
        equal = column.values.isin(named + [""] * ("" in self.values))
        return ~equal if self.sign == "!=" else equal


class RowFilter:
    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"the test is longer than {MOST_CHARACTERS} characters. Shorten it.")
        self.text = text
        self._conditions: dict[str, RowCondition] = {}
        rest, logic = " ".join(text.translate(_QUOTES).split()), []
        while rest:
            if found := _CONNECTIVE.match(rest):
                logic.append({"&": "and", "|": "or"}.get(found[1][0], found[1].lower()))
            elif found := _CONDITION.match(rest):
                logic.append(f"test{len(self._conditions)}")
                self._conditions[logic[-1]] = self._condition(found)
            else:
                raise self._unreadable()
            rest = rest[found.end() :]
        try:
            with in_force({}):  # A study's parameter must not stand in for a condition.
                self._logic = Formula(" ".join(logic))
            self._logic(pd.DataFrame(dict.fromkeys(self._conditions, 1.0), index=[0]))
        except InputError:
            raise self._unreadable() from None

    @property
    def columns(self) -> list[str]:
        return [condition.column for condition in self._conditions.values()]

    def passes(self, columns: Mapping[str, RawColumn], notes: ReadingNotes) -> "pd.Series[bool]":
        """Say whether each row passes the filter. The columns are keyed by `cells.key`."""
        tested = {name: columns[cells.key(each.column)] for name, each in self._conditions.items()}
        held = pd.DataFrame({name: self._conditions[name].holds(tested[name], notes) for name in tested})
        passes = pd.Series(self._logic(held) > 0, index=held.index)
        if not passes.any():
            raise InputError(f"no row passes `rows` ({self.text}). All its tests apply to one row at a time.")
        for name, column in tested.items():
            idle = (self._logic(held.assign(**{name: True})) > 0).sum() == passes.sum()
            if idle and column.present.any() and not column.present[passes].any():
                notes.warnings.append(
                    f"`rows` tests {column.name!r} to no effect: it is empty on every row that passes. If it "
                    "stands on the patient's other rows, set `id` and add it to `covariates`."
                )
        return passes

    def _condition(self, found: re.Match[str]) -> RowCondition:
        if found["member"]:
            sign = "==" if found["member"].lower() == "in" else "!="
            values = re.findall(rf"{_QUOTED}|[^,\s][^,]*", found["values"])
        else:
            sign, values = {"=": "==", "<>": "!="}.get(found["sign"], found["sign"]), [found["value"]]
        values = [str(cells.tidy(_unquoted(value))) for value in values]
        if not values or (sign in _ORDERINGS and cells.number(values[0], ".") is None):
            raise self._unreadable()
        return RowCondition(_unquoted(found["column"]), sign, values)

    def _unreadable(self) -> InputError:
        return InputError(
            f"the test {self.text!r} cannot be read. Compare a column with a value, as in "
            "visit == 'Week 12', day >= 80 or site in (1, 2), and join such tests with and, or and not. "
            "Put an awkward name or value in quotes."
        )


def _unquoted(text: str) -> str:
    return text[1:-1] if text[0] in "'\"`[" else text.strip()
