"""Interpret one cell of a table, however it was typed or stored."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

Cell = float | str
"""A cell is a stored number, or tidied text. An empty cell is the empty text."""
Mark = Literal[".", ","]
"""A mark is the character that starts a number's decimals."""

MOST_LISTED = 12
LONGEST_SHOWN = 40

_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad\x00\x1a", "")
    | dict.fromkeys("\u2212\u2010\u2011\u2013", "-")
    | dict.fromkeys("\u2018\u2019", "'")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
# Most cells are such decimals. Three digits after the point could be a thousand.
_PLAIN_DECIMAL = re.compile(r"-?\d+\.(?:\d{4,}|\d\d?)")
_NUMERAL = re.compile(r"[+-]?\d{1,15}([.,]\d+)?")
_DATE_OR_TIME = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d){1,2}"
    r"|(\d\d?[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?[- ]?(\d\d?, )?(\d\d){1,2}"
    r"|(-?\d+ days?,? )?\+?\d+:\d\d)([t :].*)?"
)
_RANK_PREFIX = re.compile(r"^\d+ ?[_.:=)-] ?(?=[^\W\d])")
_YES = frozenset({"yes", "y", "true", "t"})
_NO = frozenset({"no", "n", "false", "f"})


@lru_cache(maxsize=1 << 14)
def _tidy_text(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text).translate(_LOOKALIKES)
    text = " ".join(text.split())
    return text.lower() if text.lower() in ("true", "false") else text


def tidy(value: object) -> Cell:
    if isinstance(value, str):
        return _tidy_text(str(value))
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, np.float32 | np.float16):
        # The shortest decimal is what was typed: 2.7, not 2.700000047.
        value = float(str(value))
    if isinstance(value, numbers.Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def number(cell: Cell, mark: Mark) -> float | None:
    """Return the cell's value if decimals follow `mark`, or None if it is then no number."""
    if isinstance(cell, float):
        return cell
    if mark == "." and _PLAIN_DECIMAL.fullmatch(cell):
        return float(cell)
    if not _NUMBERS[mark].fullmatch(cell):
        return None
    digits = cell.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "")
    return float(digits.replace(",", "."))


def marks_that_fit(cell: Cell) -> list[Mark]:
    marks: list[Mark] = [".", ","]
    if isinstance(cell, float):
        return marks
    if _PLAIN_DECIMAL.fullmatch(cell):
        return ["."]
    return [mark for mark in marks if _NUMBERS[mark].fullmatch(cell)]


def spell(cell: Cell) -> str:
    """Return the cell as a label, so that 1, 1.0 and "01" are all "1"."""
    if isinstance(cell, str):
        if not _NUMERAL.fullmatch(cell):
            return cell
        cell = float(cell.replace(",", "."))
    return repr(float(cell) + 0.0).removesuffix(".0")


def key(value: object) -> str:
    """Return a key that ignores a name's padding, its case and the spelling of a number."""
    return spell(tidy(value)).casefold()


def natural_order(label: str) -> tuple[float, list[str | int]]:
    """Return a sort key that puts numbers in order of size, and "site 2" before "site 10"."""
    size = number(label, ".")
    parts = re.split(r"(\d{1,18})", label.casefold())
    return math.inf if size is None else size, [int(p) if i % 2 else p for i, p in enumerate(parts)]


def bare(label: str) -> str:
    """Return a label without its rank, so that "1_Yes" is "yes"."""
    return _RANK_PREFIX.sub("", label).casefold()


def plain(label: str) -> str:
    """Return a key shared by likely spellings of one label: "Week 12" and "week_12", "Y" and "yes"."""
    squeezed = re.sub(r"[ _*]|\.$|(?<=[^\W\d])-(?=\w)", "", label.casefold())
    return {"y": "yes", "n": "no"}.get(squeezed, squeezed)


def truth(label: str) -> bool | None:
    return True if bare(label) in _YES else False if bare(label) in _NO else None


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE_OR_TIME.fullmatch(cell.casefold()))


def show(cell: Cell) -> str:
    text = cell if isinstance(cell, str) else spell(cell)
    return repr(text if len(text) <= LONGEST_SHOWN else text[:LONGEST_SHOWN] + "...")


def listing(cells: Iterable[Cell]) -> str:
    shown = [show(cell) for cell in cells]
    more = f" and {len(shown) - MOST_LISTED:,} more" if len(shown) > MOST_LISTED else ""
    return ", ".join(shown[:MOST_LISTED]) + more
