"""Read the follow-up over which each count was made, or notice that it varies and was not named."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names, plausibility
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.outcome import drop_missing
from simtrial.data.table import PatientTable
from simtrial.errors import InputError
from simtrial.outcomes import CountOutcome, kind_seen_in

_NEARLY_ALL = 0.9
_LEAST_VARIATION = 0.05
_ALPHA = 0.01


def read_exposure(column: RawColumn, counts: "pd.Series[float]", notes: ReadingNotes) -> "pd.Series[float]":
    """Return the exposure of each row that has a count, and was followed at all."""
    column = drop_missing(column.rows(counts.index), [], [], "exposure", notes)
    values = column.numbers("Give the length of follow-up as a plain number.")
    time = pd.Series(values, index=column.values.index)
    if not (unfit := time[(time < 0) | ((time == 0) & (counts[time.index] > 0))]).empty:
        raise InputError(
            f"row {unfit.index[0]} of the `exposure`, {column.name!r}, holds {cells.show(unfit.iloc[0])}, "
            f"beside a count of {counts[unfit.index[0]]:g}. Give a length of follow-up above 0, and not its "
            "logarithm. If it is unknown, empty the cell."
        )
    if codes := [code for code in plausibility.missing_codes(values) if code]:
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(codes)} lies apart from the other values (first in row "
            f"{time.index[time.isin(codes)][0]}) and was read as a number. If it means missing, empty it."
        )
    notes.leave_out("an exposure of 0", time.index[time == 0])
    return time[time > 0]


def check_exposure(
    records: PatientTable, outcome: str, stated: str | None, columns: Sequence[RawColumn], notes: ReadingNotes
) -> None:
    """Warn of a count beside a length of follow-up that varies, and give the rates."""
    from scipy.stats import kruskal, spearmanr

    counts = records.outcome
    is_count = stated == "count" or isinstance(kind_seen_in(counts), CountOutcome)
    is_named = names.suggests(outcome, names.COUNT) and counts.max() > 1 and not (counts % 1).any()
    if not (is_count or is_named) or counts.min() < 0 or not np.ptp(counts):
        return
    for column in columns:
        is_exposure = names.suggests(column.name, names.EXPOSURE)
        if not (is_exposure or names.suggests_duration(column.name)):
            continue
        with suppress(InputError):
            time = column.without(column.missing_marks()).numbers("")
            arms = [(records.arm == arm) & (time > 0) for arm in range(len(records.arms))]
            known = np.any(arms, axis=0)
            if known.mean() < _NEARLY_ALL or not all(own.any() for own in arms):
                continue
            if time[known].std() < _LEAST_VARIATION * time[known].mean():
                continue
            differs = kruskal(*(time[own] for own in arms)).pvalue
            grows = spearmanr(time[known], counts[known], alternative="greater").pvalue
            if is_exposure or min(differs, grows) < _ALPHA:
                rates = ", ".join(
                    f"{counts[own].sum() / time[own].sum():.3g} on {cells.show(name)}"
                    for name, own in zip(records.arms, arms, strict=True)
                )
                notes.warnings.append(
                    f"{outcome!r} looks like a count over the follow-up in {column.name!r}, which varies. "
                    "An arm that was followed for less time then seems to have fewer events. For each unit "
                    f"of {column.name!r}, the rates are {rates}. To compare those, name {column.name!r} in "
                    "`exposure`."
                )
                return
