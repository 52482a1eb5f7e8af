"""Data that can be read, but may not mean what the study takes them to."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from populations.reading import cells
from populations.reading.column import Column
from populations.reading.extract import Notes
from simtrial.contracts import Floats, Records
from simtrial.errors import InputError

_MISSING_CODE = re.compile(r"-1|-?(9+|9+[78]|8{2,}|7{2,})(\.9+)?|-[78]")
_MISSING_WORD = re.compile(
    r"(unk|unknown|missing|lost|withdr[ae]w|not (done|known|recorded|available))\b.*|[-?u]|n[dk]"
)
_IDENTIFIER = re.compile(
    r"(.*[^a-z]|p|pt|pat|patient|u?subj(ect)?)?(id|no|nr|num|number)(num)?|subject|patient|record"
)
_BY_CHANCE = 1e-4
_BINS = 10


def missing_codes(values: Floats) -> list[float]:
    """Values such as 999 or -9 that lie well apart from the rest."""
    distinct = np.unique(values[~np.isnan(values)])
    ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
    codes = sorted(value for value in ends if _MISSING_CODE.fullmatch(cells.spell(value)))
    rest = distinct[~np.isin(distinct, codes)]
    if len(rest) < 2:
        return []
    margin = max(np.ptp(rest) / 2, 2)
    return [
        code for code in codes if code > rest[-1] + margin or code < rest[0] - margin or code < 0 <= rest[0]
    ]


def missing_labels(labels: Sequence[str]) -> list[str]:
    numbers = np.array([cells.number(label, ".") for label in labels], dtype=float)
    words = [label for label in labels if _MISSING_WORD.fullmatch(cells.bare(label))]
    return [cells.spell(code) for code in missing_codes(numbers)] + words


def check_numbers(column: Column, values: Floats, option: str, notes: Notes) -> None:
    if codes := missing_codes(values):
        rows = column.values.index[np.isin(values, codes)]
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(codes)} lies apart from the other values (first in row "
            f"{rows[0]}, {len(rows):,} in all) and was read as a number. If it means missing, add it to "
            f"`{option}`."
        )
    if labelled := sorted(set(column.distinct()) & set(column.value_labels), key=str):
        pairs = cells.listing(f"{cells.spell(code)} = {column.label(code)}" for code in labelled)
        notes.warnings.append(
            f"In {column.name!r}, the labelled codes {pairs} were read as numbers. "
            f"If any means missing, add it to `{option}`; if the column holds categories, label every code."
        )


def check_spellings(name: str, labels: list[str], notes: Notes) -> None:
    meanings: dict[object, list[str]] = {}
    for label in labels:
        plain = re.sub(r"[ _*]|\.$|(?<=[^\W\d])-(?=\w)", "", label.casefold())
        meanings.setdefault({"y": "yes", "n": "no"}.get(plain, plain), []).append(label)
    for alike in meanings.values():
        if len(alike) > 1:
            notes.warnings.append(
                f"In {name!r}, {cells.listing(alike)} were read as different labels. "
                "If they mean the same, spell them alike."
            )


def check_identifier(name: str, values: Floats, notes: Notes) -> None:
    known = values[~np.isnan(values)]
    if len(known) < 10 or len(np.unique(known)) < len(known) or (known % 1).any():
        return
    counts_up = (np.diff(known) > 0).all() or np.ptp(known) < 2 * len(known)
    if counts_up or _IDENTIFIER.fullmatch(name.casefold()):
        notes.warnings.append(
            f"The covariate {name!r} is a different whole number for every patient, like an identifier. "
            "If it is one, remove it from `covariates`."
        )


def check_leaks(records: Records, notes: Notes) -> None:
    """A covariate is known before randomization, so it can foretell neither the arm nor the exact outcome."""
    for name in records.covariates:
        values = records.covariates[name]
        groups = _groups(values)
        _check_arm(name, pd.crosstab(groups, records.arm).to_numpy(), records.arms, notes)
        if _gives_outcome(values, records.outcome):
            notes.warnings.append(
                f"The covariate {name!r} all but equals the outcome. Unless it is known at screening, "
                "remove it from `covariates`."
            )


def _groups(values: "pd.Series") -> "np.ndarray":
    """Levels, or tenths of a measurement. The missing are a group too."""
    if values.dtype != "category" and values.nunique() > _BINS:
        values = ((values.rank() - 1) * _BINS) // values.count()
    return pd.factorize(values)[0]


def _check_arm(name: object, counts: "np.ndarray", arms: tuple[str, ...], notes: Notes) -> None:
    from scipy.stats import chi2_contingency

    if chi2_contingency(counts, correction=False).pvalue > _BY_CHANCE:
        return
    for arm, on_arm in zip(arms, counts.T, strict=True):
        if ((on_arm == 0) | (on_arm == counts.sum(axis=1))).all():
            raise InputError(
                f"the covariate {name!r} gives the arm away: it tells exactly who had {cells.show(arm)}. "
                "Remove it from `covariates`."
            )
    notes.warnings.append(
        f"The covariate {name!r} differs between the arms by more than chance allows (p < {_BY_CHANCE}). "
        "If it was recorded afterwards, or allocation depended on it, the results will be biased."
    )


def _gives_outcome(values: "pd.Series", outcome: Floats) -> bool:
    known = values.notna()
    values, ranks = values[known], pd.Series(outcome)[known].rank()
    if len(values) < 10 or ranks.nunique() == 1 or values.nunique() == 1:
        return False
    if values.dtype == "category" or values.nunique() <= min(_BINS, len(values) / 5):
        return bool(ranks.groupby(values, observed=True).transform("mean").var() > 0.98 * ranks.var())
    return bool(values.rank().corr(ranks) ** 2 > 0.98)
