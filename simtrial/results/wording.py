"""Numbers and lists as they read in a sentence."""

import math
from collections.abc import Iterable, Mapping, Sequence

from simtrial.results.monte_carlo import ConfidenceInterval

MOST_VARIANTS_NAMED = 3


def number(value: float, *, signed: bool = False, digits: int = 3) -> str:
    """A number to `digits` significant digits, though a whole number below a million is never rounded."""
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
    """A count of people as a whole number, months to a tenth, or a cost to three digits."""
    if effort == "months":
        return f"{value:,.1f}" if value >= 1 else number(value, digits=2)
    if effort == "cost":
        return number(float(f"{value:.3g}"))
    return f"{value:,.0f}" if value >= 10 else number(value, digits=2)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listing(parts: Sequence[str], last: str = " and ") -> str:
    return last.join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def over_variants(by_variant: Mapping[str, Iterable[str]]) -> list[str]:
    """Each sentence once, with the variants of which it holds unless it holds of all."""
    holders: dict[str, list[str]] = {}
    for name, sentences in by_variant.items():
        for sentence in sentences:
            holders.setdefault(sentence, []).append(name)
    texts = []
    for sentence, names in holders.items():
        where = "; ".join(names) if len(names) <= MOST_VARIANTS_NAMED else f"{len(names)} variants"
        texts.append(sentence if len(names) == len(by_variant) else f"{sentence} [{where}]")
    return texts


def amount_within(effort: str, interval: ConfidenceInterval, unit: str = "{}", lead: str = "") -> str:
    """The estimate in its `unit`, and then its interval in brackets unless that adds nothing."""
    estimate, low, high = (amount(effort, value) for value in interval[:3])
    text = unit.format(f"over {estimate}" if interval.is_beyond else estimate)
    if math.isnan(interval.low) or (low == high and interval.is_beyond == interval.is_open_above):
        return text
    if interval.is_open_below and not interval.is_open_above:
        return f"{text} ({lead}up to {high})"
    return (
        f"{text} ({lead}{'under ' * interval.is_open_below}{low} to {'over ' * interval.is_open_above}{high})"
    )


def difference(interval: ConfidenceInterval) -> str:
    estimate, low, high = (number(value, signed=True, digits=2) for value in interval[:3])
    return f"difference {estimate}, 95% interval {low} to {high}"
