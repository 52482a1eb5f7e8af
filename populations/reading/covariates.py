"""Each covariate, as numbers or as categories."""

import re
from collections.abc import Sequence

import pandas as pd

from populations.reading import cells, suspicions
from populations.reading.column import Column
from populations.reading.extract import Notes
from populations.reading.limits import MOST_LEVELS
from simtrial.contracts import Floats
from simtrial.errors import InputError

_DECORATED_NUMBER = re.compile(r"[^\w\s]{0,2} ?[+-]?\d[\d.,]*[^\d]{0,8}")
_MOST_DOSES = 10


def read_covariate(
    column: Column, categorical: bool, missing: Sequence[object], notes: Notes
) -> Floats | pd.Categorical:
    column = column.without(column.matching(missing))
    # R writes NA for a missing code too, so it can be a label only among other words.
    among_words = "NA" in column.distinct() and not column.has_numbers()
    column = column.without_marks(notes, keep=["NA"] if categorical and among_words else [])
    if among_words and not categorical and all(map(_is_abbreviation, column.distinct())):
        notes.warnings.append(
            f"In {column.name!r}, 'NA' was read as missing. If it is a label, name the column in "
            "`categorical`."
        )
    _check_missing(column, notes)
    if len(column.distinct()) == 1:
        notes.warnings.append(f"The covariate {column.name!r} is the same for everyone, so it tells nothing.")
    if categorical or column.is_labelled():
        return _categories(column, notes)
    if not column.has_numbers():
        _refuse_disguised_numbers(column)
        return _categories(column, notes)

    cure = "Correct it, add it to `missing_covariates`, or name the column in `categorical`."
    numeric = [cell for cell in column.distinct() if cells.marks_that_fit(cell)]
    if len(numeric) <= 2 and column.values.isin(numeric).sum() < column.present.sum() / 2:
        raise column.fault(numeric[0], f"is a number among labels. {cure}")
    values = column.numbers(cure)
    suspicions.check_numbers(column, values, "missing_covariates", notes)
    suspicions.check_identifier(column.name, values, notes)
    return values


def _is_abbreviation(cell: cells.Cell) -> bool:
    return bool(re.fullmatch("[A-Z]{2,5}", str(cell))) and cells.truth(str(cell)) is None


def _check_missing(column: Column, notes: Notes) -> None:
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


def _refuse_disguised_numbers(column: Column) -> None:
    """Dates, and measurements typed with their unit, would lose their order as categories."""
    distinct = column.distinct()
    dates = [cell for cell in distinct if cells.is_date(cell)]
    if len(dates) > len(distinct) / 2:
        raise column.fault(
            dates[0],
            "is a date or a time. Turn the column into a number, such as days since the trial opened, "
            "or name it in `categorical`.",
        )
    decorated = [cell for cell in distinct if _DECORATED_NUMBER.fullmatch(str(cell))]
    if len(decorated) > max(_MOST_DOSES, len(distinct) / 2):
        raise column.fault(
            decorated[0],
            "is not a plain number. Remove its unit or sign, or name the column in `categorical`.",
        )


def _categories(column: Column, notes: Notes) -> pd.Categorical:
    labels = column.labels()
    levels, patients = len(labels.categories), int(column.present.sum())
    if levels > MOST_LEVELS or levels > max(10, patients / 2):
        raise InputError(
            f"the covariate {column.name!r} has {levels:,} different labels among {patients:,} patients, "
            f"like an identifier or free text. Group them (into {MOST_LEVELS} at most), or remove it from "
            "`covariates`."
        )
    suspicions.check_spellings(column.name, list(labels.categories), notes)
    return labels
