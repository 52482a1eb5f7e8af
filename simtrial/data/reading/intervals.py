"""Join start-stop rows, a row for each interval of follow-up, into one time for each patient."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.dates import holds_dates
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.status import event_cells, missing_in_each
from simtrial.data.reading.times import moments
from simtrial.errors import InputError

_ROUNDING = 1e-6


def join_intervals(
    columns: Mapping[str, RawColumn], patient: "pd.Series", keys: TableKeys, notes: ReadingNotes
) -> dict[str, RawColumn] | None:
    """Return a row for each patient, or None unless the rows in `patient` are intervals.

    The row is that of the first event or else the last, with the start and covariates of the first.
    """
    if not keys.status or not patient.duplicated().any():
        return None
    columns = {key: column.rows(patient.index) for key, column in columns.items()}
    stop, status = columns[cells.key(keys.outcome)], columns[cells.key(keys.status)]
    of_time, of_status = missing_in_each(stop, status, keys.missing)
    if not (found := _find_intervals(columns, stop.without(stop.matching(of_time)), patient, keys)):
        return None
    name, intervals = found
    _check_unbroken(intervals, name, stop.name, keys, notes)
    status = status.without(status.missing_marks() + status.matching(of_status))
    happened = status.values.isin(event_cells(status, keys))[intervals.index]
    whose, rows = intervals.patient, intervals.index.to_series()
    first, last = rows.groupby(whose).first(), rows.groupby(whose).last()
    events = happened.groupby(whose).sum()
    # A status that never changes between a patient's rows is the patient's own, copied to each.
    if (happened.groupby(whose).nunique() == 1).all():
        end = "the end of their last row"
    else:
        last.update(rows[happened].groupby(whose).first())
        end = "their first event, or else to the end of their last row"
        if recurring := (events > 1).sum():
            notes.warnings.append(
                f"{recurring:,} patients have several events in {status.name!r}. Only the time to the first "
                "is compared."
            )
    notes.facts.append(
        f"The rows are intervals from {name!r} to {stop.name!r}. Each patient's time runs to {end}, and "
        "their covariates are those of their first row."
    )
    at_entry = {cells.key(each) for each in (*keys.baseline, keys.start or name)}
    return {
        key: replace(
            column, values=column.values[first if key in at_entry else last].set_axis(last).sort_index()
        )
        for key, column in columns.items()
    }


def _find_intervals(
    columns: Mapping[str, RawColumn], stop: RawColumn, patient: "pd.Series", keys: TableKeys
) -> tuple[str, pd.DataFrame] | None:
    """Find the column whose values take up where the patient's previous row stopped."""
    taken = {cells.key(name) for name in (keys.arm, keys.outcome, keys.status, *keys.id, *keys.baseline)}
    are_dates = holds_dates(stop)
    for key, column in columns.items():
        if key in taken or holds_dates(column) != are_dates or not (are_dates or column.has_numbers()):
            continue
        try:
            (starts, stops), _ = moments([column, stop])
        except InputError:
            if "start" in key:
                raise
            continue
        table = pd.DataFrame({"patient": patient, "start": starts, "stop": stops})
        table = table.dropna(how="all", subset=["start", "stop"]).sort_values(["stop", "start"])
        table["gap"] = table.start - table.stop.groupby(table.patient).shift()
        # Days are often counted so that one interval stops on day 30 and the next starts on day 31.
        steps = (0, 1) if names.suggests(column.name, names.START) else (0,)
        if table.gap.dropna().round(6).isin(steps).mean() > 0.5 and (table.start < table.stop).mean() > 0.5:
            return column.name, table
    return None


def _check_unbroken(table: pd.DataFrame, start: str, stop: str, keys: TableKeys, notes: ReadingNotes) -> None:
    faults = {
        f"lacks its {start!r} or its {stop!r}": table.start.isna() | table.stop.isna(),
        "stops before it starts": table.stop < table.start,
        "overlaps another of the same patient": table.gap < -_ROUNDING,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"the interval in row {rows.idxmax()} {fault}. Correct it.")
    step = table.gap.round(6).mode()[0]
    entry = table.start.groupby(table.patient).head(1)
    if not keys.start and (late := entry[entry > (1 if entry.nunique() == 1 else step)]).size:
        raise InputError(
            f"the first interval of the patient in row {late.index[0]} does not start at 0. If each patient "
            f"was randomized at their first {start!r}, set `start` to {start!r}. Follow-up that begins "
            "after randomization cannot be read."
        )
    if (gaps := table.index[table.gap > step + _ROUNDING]).size:
        notes.warnings.append(
            f"{len(gaps):,} intervals (one is in row {gaps[0]}) start later than the one before stopped. "
            "The patient was taken to have had no event in between."
        )
