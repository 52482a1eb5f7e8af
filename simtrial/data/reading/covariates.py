"""Read each covariate as numbers or as categories."""

import re
from collections.abc import Sequence

import pandas as pd

from simtrial.data.coding import Coding
from simtrial.data.reading import cells, names, plausibility
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import MOST_LEVELS, ReadingNotes
from simtrial.data.reading.flags import covariate_flag
from simtrial.errors import InputError
from simtrial.stats.arrays import Floats

_MOST_DOSES = 10


def check_width(columns: Sequence[RawColumn], categorical: Sequence[str]) -> None:
    """Refuse too many levels in all before the slower checks, which compare each column with the others."""
    levels: dict[str, tuple[str, ...] | None] = {}
    for column in columns:
        is_named = cells.key(column.name) in map(cells.key, categorical)
        is_category = is_named or column.is_labelled() or not column.has_numbers()
        # A column with more levels than these is refused for itself.
        levels[column.name] = tuple(column.labels().categories[:MOST_LEVELS]) if is_category else None
    Coding(levels).check_width()


def read_covariate(
    column: RawColumn, categorical: bool, missing: Sequence[object], notes: ReadingNotes
) -> Floats | pd.Categorical:
    column = column.without(column.matching(missing)).with_distinct_labels()
    # R writes NA for a missing code too, so it can be a label only among other words.
    among_words = "NA" in column.distinct() and not column.has_numbers()
    column = column.without_marks(notes, keep=["NA"] if categorical and among_words else [])
    if among_words and not categorical and all(map(_is_abbreviation, column.distinct())):
        notes.warnings.append(
            f"In {column.name!r}, 'NA' was read as missing. If it is a label, name the column in "
            "`categorical`."
        )
    column = covariate_flag(column, notes)
    _check_missing(column, notes)
    if len(column.distinct()) == 1:
        notes.warnings.append(f"The covariate {column.name!r} is the same for everyone, so it tells nothing.")
    if categorical or column.is_labelled():
        return _categories(column, notes)
    if not column.has_numbers():
        plausibility.refuse_disguised_numbers(column, _MOST_DOSES, "name the column in `categorical`")
        return _categories(column, notes)

    cure = "Correct it, add it to `missing_covariates`, or name the column in `categorical`."
    numeric = [cell for cell in column.distinct() if cells.marks_that_fit(cell)]
    if len(numeric) <= 2 and column.values.isin(numeric).sum() < column.present.sum() / 2:
        raise column.fault(numeric[0], f"is a number among labels. {cure}")
    values = column.numbers(cure)
    plausibility.check_numbers(column, values, "missing_covariates", notes)
    plausibility.check_identifier(column.name, values, notes)
    if names.suggests(column.name, names.PLACE_CODE) and len(numeric) > 2:
        notes.warnings.append(
            f"The covariate {column.name!r} was read as a measurement. If its numbers are only codes, name "
            "it in `categorical`."
        )
    return values


def _is_abbreviation(cell: cells.Cell) -> bool:
    return bool(re.fullmatch("[A-Z]{2,5}", str(cell))) and cells.truth(str(cell)) is None


def _check_missing(column: RawColumn, notes: ReadingNotes) -> None:
    share = 1 - column.present.mean()
    if share == 1:
        raise InputError(
            f"the covariate {column.name!r} is missing for every patient with an outcome. "
            "Remove it from `covariates`."
        )
    if share > 0.5:
        notes.warnings.append(
            f"The covariate {column.name!r} is missing for {share:.0%} of patients, and mostly imputed. "
            "Consider removing it from `covariates`."
        )


def _categories(column: RawColumn, notes: ReadingNotes) -> pd.Categorical:
    labels = column.labels()
    levels, patients = len(labels.categories), int(column.present.sum())
    if levels > MOST_LEVELS or levels > max(10, patients / 2):
        raise InputError(
            f"the covariate {column.name!r} has {levels:,} different labels among {patients:,} patients, "
            f"like an identifier or free text. Group them (into {MOST_LEVELS} at most), or remove it from "
            "`covariates`."
        )
    plausibility.check_spellings(column.name, list(labels.categories), notes)
    plausibility.note_pooled(column, notes)
    # A single letter is too often a real level, as U is for unconscious.
    if unknown := [
        label for label in labels.categories if len(label) > 1 and plausibility.says_unknown(label)
    ]:
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(unknown)} was read as a level like any other. If it means "
            "missing, add it to `missing_covariates`."
        )
    return labels
