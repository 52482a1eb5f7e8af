"""Numbers and lists as they read in a sentence."""

import math
from collections.abc import Sequence


def number(value: float, *, signed: bool = False, digits: int = 3) -> str:
    """To `digits` significant digits, but never rounding a whole number below a million."""
    if value == 0 or not math.isfinite(value):
        return "0" if value == 0 else "unknown"
    sign = "+" if signed else ""
    if abs(value) < 1e-6:
        return f"{value:{sign}.{digits}g}".replace("-", "−")
    unit = " million" if abs(value) >= 1e6 else ""
    value /= 1e6 if unit else 1
    decimals = 0 if value == round(value) else max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    return f"{value:{sign},.{decimals}f}{unit}".replace("-", "−")


def amount(effort: str, value: float) -> str:
    """People come whole, and months to a tenth."""
    if effort == "months":
        return f"{value:,.1f}" if value >= 1 else number(value, digits=2)
    if effort == "cost":
        return number(float(f"{value:.3g}"))
    return f"{value:,.0f}" if value >= 10 else number(value, digits=2)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listing(parts: Sequence[str], last: str = " and ") -> str:
    return last.join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)
