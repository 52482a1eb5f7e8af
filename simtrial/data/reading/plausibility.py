"""Check data that can be read, but may not mean what the study takes them to mean."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.table import PatientTable
from simtrial.stats.arrays import Floats

_MISSING_CODE = re.compile(r"-1|-?(9+|9+[78]|8{2,}|7{2,})(\.9+)?|-[78]")
# The abbreviations include HL7's, which REDCap offers as codes for missing data.
_MISSING_WORD = re.compile(
    r"(unk|unknown|missing|lost|ltfu|withdr[ae]w\w*|drop(ped)?[ -]?out|refused|declined|pending|unevaluable"
    r"|indeterminate|do(n'?t| not) know|no (data|information|answer)|asked but unknown"
    r"|not (done|known|recorded|available|asked|assess\w+|evalua\w+|applicable|reported|collected))\b.*"
    r"|(.*\()?(ni|nask|asku|nav|navu|msk|inv|n/?a|n[dke])\)?|[-?u]"
)
_NOT_AN_ARM = re.compile(
    r"(screen(ing)? ?fail|scrnfail|not ?(randomi|ass|treated)|unassigned|total|overall).*"
)
_DECORATED_NUMBER = re.compile(r"[^\w\s]{0,2} ?[+-]?\d[\d.,]*(?![_=)])[^\d]{0,8}")
_IDENTIFIER = re.compile(
    r"(.*[^a-z]|p|pt|pat|patient|u?subj(ect)?)?(id|no|nr|num|number)(num)?|subject|patient|record"
)
_BINS = 10


def missing_codes(values: Floats) -> list[float]:
    """Return the values, such as 999 or -9, that lie apart from the rest and may mean missing."""
    distinct = np.unique(values[~np.isnan(values)])
    ends = {*distinct[:3].tolist(), *distinct[-3:].tolist()}
    codes = sorted(value for value in ends if _MISSING_CODE.fullmatch(cells.spell(value)))
    if len(distinct) > _BINS and distinct[0] == 0:
        codes.insert(0, 0.0)
    rest = distinct[~np.isin(distinct, codes)]
    if len(rest) < 2:
        return []
    for code in codes:
        # Oxygen saturations run up through 97 and 98 to 99.
        if code == rest[-1] + 1:
            rest = np.append(rest, code)
    margin = max(np.ptp(rest) / 2, 2)
    return [
        code for code in codes if code > rest[-1] + margin or code < rest[0] - margin or code < 0 <= rest[0]
    ]


def says_unknown(label: str) -> bool:
    return bool(_MISSING_WORD.fullmatch(cells.bare(label)))


def missing_labels(labels: Sequence[str]) -> list[str]:
    numbers = np.array([cells.number(label, ".") for label in labels], dtype=float)
    words = [label for label in labels if says_unknown(label)]
    return [cells.spell(code) for code in missing_codes(numbers)] + words


def check_codes(column: RawColumn, values: Floats, option: str, notes: ReadingNotes) -> None:
    if codes := missing_codes(values):
        rows = column.values.index[np.isin(values, codes)]
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(codes)} lies apart from the other values (first in row "
            f"{rows[0]}, {len(rows):,} in all) and was read as a number. If it means missing, add it to "
            f"`{option}`."
        )


def check_numbers(column: RawColumn, values: Floats, option: str, notes: ReadingNotes) -> None:
    check_codes(column, values, option, notes)
    fractions, larger = np.unique(values[(values > 0) & (values < 1)]), values[values > 1]
    if len(fractions) > 1 and len(larger) > 1 and larger.min() >= 5 and larger.max() <= 100:
        notes.warnings.append(
            f"In {column.name!r}, some values lie between 0 and 1, and the rest between {larger.min():g} and "
            f"{larger.max():g}. If fractions are mixed with percentages, put them on one scale."
        )
    if labelled := sorted(set(column.distinct()) & set(column.value_labels), key=str):
        pairs = cells.listing(f"{cells.spell(code)} = {column.label(code)}" for code in labelled)
        if _is_anchored_scale(column, values):
            notes.facts.append(f"In {column.name!r}, the labelled points {pairs} were read as numbers.")
            return
        cure = "name those that count as 1 in `event`" if option == "missing" else "name it in `categorical`"
        notes.warnings.append(
            f"In {column.name!r}, the labelled codes {pairs} were read as numbers. "
            f"If any means missing, add it to `{option}`; if the column holds categories, {cure}."
        )


def _is_anchored_scale(column: RawColumn, values: Floats) -> bool:
    """Say whether the file labels just the two ends of a scale, and perhaps its middle."""
    points = sorted(code for code in column.value_labels if isinstance(code, float))
    if len(points) < 2 or points[1:-1] not in ([], [(points[0] + points[-1]) / 2]):
        return False
    is_enclosed = points[0] <= np.nanmin(values) and np.nanmax(values) <= points[-1]
    is_plain = not missing_codes(values) and not any(map(says_unknown, column.value_labels.values()))
    return bool(is_enclosed) and is_plain and not column.is_labelled()


def check_spellings(name: str, labels: list[str], notes: ReadingNotes) -> None:
    meanings: dict[object, list[str]] = {}
    for label in labels:
        meanings.setdefault(cells.plain(label), []).append(label)
    for alike in meanings.values():
        if len(alike) > 1:
            notes.warnings.append(
                f"In {name!r}, {cells.listing(alike)} were read as different labels. "
                "If they mean the same, spell them alike."
            )


def check_identifier(name: str, values: Floats, notes: ReadingNotes) -> None:
    known = values[~np.isnan(values)]
    if len(known) < 10 or len(np.unique(known)) < len(known) or (known % 1).any():
        return
    counts_up = (np.diff(known) > 0).all() or np.ptp(known) < 2 * len(known)
    if counts_up or _IDENTIFIER.fullmatch(name.casefold()):
        notes.warnings.append(
            f"The covariate {name!r} is a different whole number for every patient, like an identifier. "
            "If it is one, remove it from `covariates`."
        )


def refuse_disguised_numbers(column: RawColumn, most_labels: int, other_cure: str) -> None:
    """Refuse to take dates, times, or measurements typed with their unit for labels."""
    distinct = column.distinct()
    dates = [cell for cell in distinct if cells.is_date(cell)]
    if len(dates) > len(distinct) / 2:
        raise column.fault(
            dates[0],
            "is a date or a time, like most of the column. Turn these dates or times into numbers, such as "
            f"minutes or days, or {other_cure}.",
        )
    decorated = [cell for cell in distinct if _DECORATED_NUMBER.fullmatch(str(cell))]
    if len(decorated) > max(most_labels, len(distinct) / 2):
        raise column.fault(decorated[0], f"is not a plain number. Remove its unit or sign, or {other_cure}.")


def note_pooled(column: RawColumn, notes: ReadingNotes) -> None:
    spellings: dict[str, list[cells.Cell]] = {}
    for cell in column.distinct():
        spellings.setdefault(column.label(cell).casefold(), []).append(cell)
    for alike in spellings.values():
        if len(set(map(cells.show, alike))) > 1:
            notes.facts.append(f"In {column.name!r}, {cells.listing(alike)} were read as one label.")


def check_arm_names(name: str, labels: list[str], notes: ReadingNotes) -> None:
    check_spellings(name, labels, notes)
    doubtful = [label for label in missing_labels(labels) if label.casefold() != "u"]
    if doubtful := doubtful + [label for label in labels if _NOT_AN_ARM.fullmatch(cells.bare(label))]:
        notes.warnings.append(
            f"In {name!r}, {cells.listing(dict.fromkeys(doubtful))} was taken for an arm. If it is none, "
            "list the arms to keep in `arms`."
        )


def check_hidden_rows(used: "pd.Index", hidden: set[int], notes: ReadingNotes) -> None:
    if rows := sorted(hidden.intersection(used)):
        notes.warnings.append(
            f"The sheet has {len(rows):,} hidden or filtered rows (the first is row {rows[0]}) that were "
            "read like the rest. To leave them out, use `rows` or delete them."
        )


def check_outcome_leakage(records: PatientTable, notes: ReadingNotes) -> None:
    """Warn of a covariate that all but equals the outcome, as no baseline value could."""
    results = {"outcome": records.outcome}
    if records.censored is not None:
        results["status"] = records.censored.astype(float)
    for (name, values), (role, result) in product(records.covariates.items(), results.items()):
        if _determines_outcome(values, result):
            notes.warnings.append(
                f"The covariate {name!r} all but equals the {role}. Unless it is known at screening, "
                "remove it from `covariates`."
            )


def _determines_outcome(values: "pd.Series", outcome: Floats) -> bool:
    known = values.notna()
    values, ranks = values[known], pd.Series(outcome)[known].rank()
    if len(values) < 10 or ranks.nunique() == 1 or values.nunique() == 1:
        return False
    if values.dtype == "category" or values.nunique() <= min(_BINS, len(values) / 5):
        return bool(ranks.groupby(values, observed=True).transform("mean").var() > 0.98 * ranks.var())
    return bool(values.rank().corr(ranks) ** 2 > 0.98)
