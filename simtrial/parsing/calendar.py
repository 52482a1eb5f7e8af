"""Parse lengths of time and rates as people write them."""

import re
from typing import Any

from simtrial.errors import InputError

DAYS_A_MONTH = 30.4375
MOST_DAYS = 1e6
HIGHEST_RATE = 1e6

DAYS_IN = {
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": DAYS_A_MONTH,
    "year": 12 * DAYS_A_MONTH,
}
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_UNIT = rf"({'|'.join(DAYS_IN)})s?"
_LENGTH = re.compile(rf"({NUMBER})\s*(?:{_UNIT})?")
PER_UNIT = rf"(?:/|per|an?)\s*{_UNIT}"
_RATE = re.compile(rf"({NUMBER})\s*(?:{PER_UNIT})?")


def _parse(value: Any, pattern: re.Pattern[str], form: str) -> tuple[float, float]:
    """Return the number in `value`, and the days in its unit."""
    match = pattern.fullmatch(str(value).strip().lower())
    if match is None or float(match[1]) < 0:
        raise InputError(f"{value!r} is not {form}. The units are {', '.join(DAYS_IN)}.")
    return float(match[1]), DAYS_IN[match[2] or "day"]


def parse_days(value: Any) -> float:
    number, unit = _parse(value, _LENGTH, 'a length of time. Give 0 or more days, or text such as "12 weeks"')
    if number * unit > MOST_DAYS:
        raise InputError(f"{value!r} is too long. Give at most {MOST_DAYS:,.0f} days.")
    return number * unit


def parse_rate(value: Any) -> float:
    number, unit = _parse(value, _RATE, 'a rate. Give 0 or more a day, or text such as "8 / month"')
    if number / unit > HIGHEST_RATE:
        raise InputError(f"{value!r} is too fast. Give at most {HIGHEST_RATE:,.0f} a day.")
    return number / unit
