"""Read columns of dates, without ever guessing between day and month."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.cells import Cell
from simtrial.data.reading.column import RawColumn
from simtrial.errors import InputError

EPOCH = date(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*"
_YEAR = r"(\d{4}|\d\d)"
_CLOCK = re.compile(
    r"(?:t|[ :,]+)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|((?:19|20)\d\d)(\d\d)(\d\d)")
_NAMED = {
    "dmy": re.compile(rf"(\d\d?)(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/., ]*{_YEAR}"),
    "mdy": re.compile(rf"{_MONTH}[-/. ]*(\d\d?)(?:st|nd|rd|th)?[-/., ]+{_YEAR}"),
    "ymd": re.compile(rf"(\d{{4}})[-/. ]*{_MONTH}[-/. ]*(\d\d?)"),
}
_YEAR_LAST = re.compile(rf"(\d\d?)[-/. ]+(\d\d?)[-/. ]+{_YEAR}")
_ORDERS = ("dmy", "mdy", "ymd")
_FEWEST_SWAPPED = 8
_CURE = "Write the dates with the year first, as in 2024-01-31."

Readings = dict[str, float]
"""A cell's day is given under each order of day, month and year in which it is a date."""


def holds_dates(column: RawColumn) -> bool:
    """Say whether most of a column's values are dates."""
    distinct = column.without(column.missing_marks()).distinct()
    return sum(bool(_readings(cell)) for cell in distinct) > len(distinct) / 2


def read_dates(columns: Sequence[RawColumn]) -> list["pd.Series[float]"]:
    """Return each column as days since `EPOCH`, with NaN where missing.

    A column that does not show whether day or month comes first follows the others.
    """
    columns = [column.without(column.missing_marks()) for column in columns]
    readings = [{cell: _readings(cell) for cell in column.distinct()} for column in columns]
    orders = [_orders(column, found) for column, found in zip(columns, readings, strict=True)]
    days = []
    for column, found, own in zip(columns, readings, orders, strict=True):
        first, *others = sorted(own.intersection(*orders) or own)
        for cell, day in found.items():
            if any(day[other] != day[first] for other in others):
                raise column.fault(cell, f"may have its day or its month first, and no date shows. {_CURE}")
        days.append(column.values.map({cell: day[first] for cell, day in found.items()}).astype(float))
    return days


def _orders(column: RawColumn, found: dict[Cell, Readings]) -> set[str]:
    """Return the orders in which every cell of the column is a date."""
    orders = set(_ORDERS)
    short = [parts.groups() for cell in found if (parts := _YEAR_LAST.match(str(cell)))]
    # 23/07/20 is also a date in 2023, but a column has fewer years than days.
    if short and len({parts[0] for parts in short}) >= len({parts[2] for parts in short}):
        orders -= {"ymd"} if all(set(day) != {"ymd"} for day in found.values()) else set()
    for cell, day in found.items():
        if not day:
            raise column.fault(cell, f"is not a whole date. {_CURE}")
        if orders.isdisjoint(day):
            raise column.fault(cell, f"has its day and month in another order than the rows above. {_CURE}")
        orders.intersection_update(day)
    _check_half_converted(column, found)
    return orders


def _check_half_converted(column: RawColumn, found: dict[Cell, Readings]) -> None:
    """Refuse what a spreadsheet makes of foreign dates: it swaps those that it can, and leaves the rest."""
    typed = [cell for cell in found if _YEAR_LAST.match(str(cell))]
    days = [int(parts[3]) for cell in found if (parts := _YEAR_FIRST.match(str(cell))) and parts[3]]
    is_split = len(days) >= _FEWEST_SWAPPED and 1 < max(days) <= len(_MONTHS)
    if is_split and typed and not any({"dmy", "mdy"} <= set(found[cell]) for cell in typed):
        raise InputError(
            f"the column {column.name!r} mixes text such as {cells.show(typed[0])} with dates whose day is "
            "never past the 12th, so a spreadsheet has probably swapped their days and months. Import the "
            f"original as text. {_CURE}"
        )


@lru_cache(maxsize=1 << 14)
def _readings(cell: Cell) -> Readings:
    text, hours = _without_clock(cells.spell(cell).casefold())
    return {order: day + hours / 24 for order, day in _days(text).items() if day is not None}


@lru_cache(maxsize=1 << 12)
def _days(text: str) -> dict[str, int | None]:
    if parts := _YEAR_LAST.fullmatch(text):
        return {order: _day(order, parts.groups()) for order in _ORDERS}
    forms = [("ymd", _YEAR_FIRST), *_NAMED.items()]
    certain = (_day(order, parts.groups()) for order, form in forms if (parts := form.fullmatch(text)))
    return dict.fromkeys(_ORDERS, next(certain, None))


def _without_clock(text: str) -> tuple[str, float]:
    """Split off a time of day, as hours in UTC if it has a zone."""
    if not (clock := _CLOCK.search(text)):
        return text, 0.0
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    zone = (int(zone_hours or 0) + int(zone_minutes or 0) / 60) * (-1 if sign == "-" else 1)
    return text[: clock.start()], hours + int(minute) / 60 + float(second or 0) / 3600 - zone


def _day(order: str, groups: Sequence[str | None]) -> int | None:
    part = dict(zip(order, filter(None, groups), strict=True))
    year, month = int(part["y"]), _MONTHS.index(part["m"]) + 1 if part["m"] in _MONTHS else int(part["m"])
    if len(part["y"]) <= 2:
        # This is the pivot of POSIX and of Python's strptime.
        year += 1900 if year >= 69 else 2000
    try:
        return (date(year, month, int(part["d"])) - EPOCH).days
    except ValueError:
        return None
