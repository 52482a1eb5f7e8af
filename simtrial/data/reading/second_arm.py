"""Read the arm of a second randomization, which follows the last of the visits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import MOST_ARMS, ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.patients import by_patient
from simtrial.data.table import PatientTable
from simtrial.errors import InputError

FEW_ON_A_PATH = 5
# Elsewhere this marks a missing value, but here it may be an arm that adds nothing.
_NONE = "none"


def with_second_arms(
    records: PatientTable,
    rows: "pd.Index",
    columns: Mapping[str, RawColumn],
    keys: TableKeys,
    notes: ReadingNotes,
) -> PatientTable:
    """`rows` stand for the patients of `records`, and `columns` has all the file's rows."""
    column = columns[cells.key(keys.second_arm)]
    if records.readings is None:
        raise InputError(
            "`second_arm` needs a reading that came before it, and none is left. Check `visits`."
        )
    if column.matching([_NONE]):
        raise InputError(
            f"the column {column.name!r} holds {_NONE!r}, which may be an arm or no second randomization. "
            "Give the arm another name, or empty those cells."
        )
    column = by_patient(column.without(column.missing_marks()), columns, keys).rows(rows)
    labels = column.with_distinct_labels().labels().remove_unused_categories()
    if not 2 <= len(names := tuple(map(str, labels.categories))) <= MOST_ARMS:
        raise InputError(
            f"the column {column.name!r} holds {cells.listing(names) or 'nothing'}, but a second stage needs "
            f"2 to {MOST_ARMS} arms. Check `second_arm`."
        )
    second, last = labels.codes.astype(np.int64), records.readings[:, -1]
    is_again, is_split = second >= 0, len(np.unique(last[~np.isnan(last)])) <= 2
    notes.facts.append(
        f"After {notes.visits[-1]}, {is_again.sum():,} patients were randomized again, to "
        f"{cells.listing(names)}. Their chances are taken to depend only on the first arm"
        f"{f' and {notes.visits[-1]}' * is_split}, and are estimated."
    )
    paths = pd.DataFrame({"first": records.arm, "reading": np.nan_to_num(last) * is_split, "second": second})
    counts = paths[is_again & ~np.isnan(records.outcome)].value_counts()
    for code in np.flatnonzero(_stands_alone(paths[is_again], len(names))):
        notes.warnings.append(
            f"Some groups had only the second arm {names[code]!r}, so the regimes may be biased. Leave "
            f"{column.name!r} empty for those who were not randomized again."
        )
    if len(counts) and counts.min() < FEW_ON_A_PATH:
        notes.warnings.append(
            f"The rarest path through the two stages has {counts.min()} outcomes, so the regimes that take "
            "it are rough, and so are their errors."
        )
    return replace(records, second_arms=names, second_arm=second)


def _stands_alone(paths: pd.DataFrame, arms: int) -> "np.ndarray":
    """Say which arms were the only one in some group, as a label such as "continue" is for responders."""
    groups = paths.groupby(["first", "reading"])["second"]
    return np.bincount(groups.first()[groups.nunique() == 1].astype(int), minlength=arms) > 0
