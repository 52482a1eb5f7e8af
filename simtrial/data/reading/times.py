"""Turn dates, and times in the units that a file states, into durations in one unit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names, plausibility
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.dates import holds_dates, read_dates
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.outcome import outcome_numbers
from simtrial.errors import InputError
from simtrial.parsing.calendar import DAYS_IN

# Spreadsheets, SAS, Stata and R store a recent date as a count of days in this range.
_SERIAL_DATES = (10_000, 80_000)


def moments(columns: Sequence[RawColumn]) -> tuple[list["pd.Series[float]"], bool]:
    """Return the columns on one axis of time, and whether they are dates, which count in days."""
    if any(map(holds_dates, columns)):
        return read_dates(columns), True
    columns = [column.without(column.missing_marks()) for column in columns]
    values = [pd.Series(c.numbers("Give a date or a time."), index=c.values.index) for c in columns]
    return values, all(each.dropna().between(*_SERIAL_DATES).all() for each in values)


def durations(
    time: RawColumn, others: Mapping[str, RawColumn], keys: TableKeys, notes: ReadingNotes
) -> tuple["pd.Series[float]", str]:
    """Return each row's time from randomization, and the unit. The column has no missing cell."""
    others = {key: column.rows(time.values.index) for key, column in others.items()}
    if keys.start:
        start = others[cells.key(keys.start)]
        (began, ended), are_dates = moments([start, time])
        if (early := ended < began).any():
            row = early.index[early][0]
            raise InputError(
                f"row {row}: {time.name!r} is {cells.show(time.values[row])}, which is before "
                f"{start.name!r}, {cells.show(start.values[row])}. Correct it."
            )
        notes.facts.append(f"Each time runs from {start.name!r} to {time.name!r}.")
        times = ended - began
        if are_dates:
            return times / DAYS_IN[keys.unit], keys.unit
    else:
        if not time.has_numbers():
            plausibility.refuse_disguised_numbers(time, 2, "choose another `outcome`")
        times = pd.Series(outcome_numbers(time), index=time.values.index)
        if (times < 0).any():
            raise time.fault(
                time.values[times < 0].iloc[0], "is a negative time. Correct it, or add it to `missing`."
            )
        plausibility.check_codes(time, np.asarray(times, dtype=float), "missing", notes)
        _check_serial_dates(time.name, times, keys, notes)
    return _in_one_unit(times, time, others.values(), keys, notes)


def refuse_dates(outcome: RawColumn, others: Iterable[RawColumn]) -> None:
    """Refuse an outcome of dates, which says nothing until it is counted from each patient's own start."""
    if holds_dates(outcome):
        dated = [column.name for column in others if holds_dates(column)]
        raise outcome.fault(
            outcome.without(outcome.missing_marks()).distinct()[0],
            "is a date, like most of the column. For a time to an event, which also needs `status`, name in "
            "`start` the column of dates of randomization"
            + (f" (there are dates in {cells.listing(dated)})." if dated else "."),
        )


def _in_one_unit(
    times: "pd.Series[float]",
    time: RawColumn,
    others: Iterable[RawColumn],
    keys: TableKeys,
    notes: ReadingNotes,
) -> tuple["pd.Series[float]", str]:
    """Obey cells that surely state the unit. A name, a label or a doubtful column yields to `per`."""
    stated, doubtful = _units_by_row(time, list(others), keys, notes)
    label = time.extract.variable_labels.get(time.name, "")
    hints = {f"the label {cells.show(label)}": names.unit_in(label), "its name": names.unit_in(time.name)}
    found = {source: unit for source, units in stated.items() for unit in units.mode()[:1]}
    found |= {source: unit for source, unit in (hints | doubtful).items() if unit}
    per = own = keys.unit
    if found and "per" not in keys.model_fields_set:
        source, per = next(iter(found.items()))
        said = notes.warnings if source in doubtful and per != own else notes.facts
        said.append(f"The unit of {time.name!r} was taken from {source}: {per}s. To change that, set `per`.")
        own = per
    if stated:
        source, units = next(iter(stated.items()))
        own, mixed = found[source], " and ".join(f"{unit}s" for unit in units.unique())
        if units.nunique() > 1 and "per" not in keys.model_fields_set:
            raise InputError(
                f"by {source}, the times in {time.name!r} are in {mixed}. Set `per` to {own!r} or another "
                "unit, and all are converted to it."
            )
        if (units != per).any():
            times = times * (units.map(DAYS_IN) / DAYS_IN[per])
            conflict = f"{source}, the times in {time.name!r} are in {mixed}, but `per` is {per!r}"
            if (kind := keys.survival(per)) and not times.min() < kind.horizon <= times.max():
                raise InputError(
                    f"by {conflict}. Converted, they run from {times.min():g} to {times.max():g} {per}s, and "
                    f"the `horizon` is {kind.horizon:g}. If they are in {per}s already, correct or remove "
                    "that column. Otherwise, give a `horizon` within that range."
                )
            notes.warnings.append(
                f"By {conflict}. They were converted to {per}s. Check that `horizon` is meant in {per}s too."
            )
        found = {each: unit for each, unit in found.items() if each != source}
    for source, unit in found.items():
        if unit != own:
            horizon = "" if isinstance(keys.horizon, str | None) else f'"{keys.horizon:g} {per}s"'
            cure = f"set `per` to {unit!r}" + (horizon and f", and `horizon` to {horizon} if that is meant")
            notes.warnings.append(
                f"The times in {time.name!r} were taken for {own}s, but {source} says {unit}s. If that is "
                f"right, the figures are wrong: {'correct the other' if stated else cure}."
            )
    return times, per


def _units_by_row(
    time: RawColumn, others: list[RawColumn], keys: TableKeys, notes: ReadingNotes
) -> tuple[dict[str, "pd.Series"], dict[str, str]]:
    """Return each row's unit by each column that states it, PARAM last, and then the doubtful columns'."""
    # In ADaM, AVALU and PARAM describe AVAL, and not a column derived from it.
    is_derived = any(cells.key(column.name) == "aval" for column in others)
    stated, doubtful = {}, {}
    for column in sorted(others, key=lambda column: names.suggests(column.name, names.PARAMETER)):
        is_shared = names.suggests(column.name, names.SHARED_UNIT) and not is_derived
        is_own = names.is_unit_of(column.name, time.name)
        if not (is_shared or is_own):
            continue
        column = column.without(column.missing_marks())
        column = replace(column, values=column.values.map(column.label))
        source, is_sure = f"the column {column.name!r}", is_own or _describes(column.name, time)
        said = {cell: names.unit_in(str(cell), alone=True) for cell in column.distinct()}
        # Among wards A to D, the D is no day.
        if not (is_own or all(said.values())):
            said = {cell: names.unit_in(str(cell)) for cell in said}
        if not (units := set(filter(None, said.values()))):
            if is_own and said and "per" not in keys.model_fields_set:
                notes.warnings.append(
                    f"{column.name!r} holds {cells.listing(said)}, which is no known unit of time. Set `per`."
                )
            continue
        if not is_sure and len(units) == 1:
            doubtful[source] = min(units)
            continue
        is_text = names.suggests(column.name, names.PARAMETER)
        for cell in column.values.unique():
            if not said.get(cell) and (len(units) > 1 or (cell and not is_text)):
                raise column.fault(cell, f"is no unit of time, which {time.name!r} needs. Write one.")
        stated[source] = column.values.map(said).fillna(min(units))
    return stated, doubtful


def _describes(name: str, time: RawColumn) -> bool:
    """Say whether a column of units that several could share is surely about these times."""
    if names.unit_in(time.name):
        return False
    if names.suggests(name, names.BARE_UNIT):
        return (cells.key(time.name), cells.key(name)) in pairwise(map(cells.key, time.extract.header))
    return cells.key(time.name) == "aval" or not names.suggests(name, names.PARAMETER)


def _check_serial_dates(name: str, times: "pd.Series[float]", keys: TableKeys, notes: ReadingNotes) -> None:
    if not times.between(*_SERIAL_DATES).all():
        return
    doubt = (
        f"{name!r} runs from {times.min():g} to {times.max():g}, like dates stored as numbers. If they are "
        "dates, name in `start` the column of dates of randomization."
    )
    if isinstance(keys.horizon, float) and keys.horizon <= times.min():
        raise InputError(f"{doubt} Otherwise, give a `horizon` within that range.")
    notes.warnings.append(f"The time {doubt}")
