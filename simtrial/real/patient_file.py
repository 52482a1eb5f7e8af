"""Read a patient file against its study. A row that cannot be right is refused, with its cure."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Outcome, SecondStage, Visit
from simtrial.data.reading import cells
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.dates import EPOCH, holds_dates, read_dates
from simtrial.data.reading.extract import Extract, ReadingNotes, locate_columns
from simtrial.data.reading.formats import read_file, read_frame
from simtrial.errors import InputError, suggest
from simtrial.protocol.plan import Plan
from simtrial.real.columns import (
    AFTER_COVARIATES,
    BEFORE_COVARIATES,
    CENSORED,
    DECLINED,
    SECOND_ARM,
    TIMES,
    column_of,
    time_column_of,
)
from simtrial.results.text import undefused

Day = Any
"""A day is a date, in any form that a cell may have, or a number of days from the start."""
# The readers find a header by the first two columns asked for, which every patient must have.
_ALWAYS_FILLED = ["screened_on", "patient"]
_LATEST_DAY = 1e6
# Spreadsheets, SAS and R all number the dates of this century above this.
_LEAST_SERIAL_DATE = 10_000
_ROWS_NAMED = 10


@dataclass(frozen=True)
class Calendar:
    origin: float | None
    """Day 0, in days since `EPOCH`. It is None if the file counts days itself."""

    def day(self, given: Day, name: str) -> float:
        """Return the days from the start."""
        column = _single(given, name)
        if self.origin is None or not holds_dates(column):
            return float(column.numbers("Give days from the start, or a date if the file has dates.")[0])
        return float(read_dates([column])[0].iloc[0]) - self.origin

    def text(self, day: float) -> str:
        return f"day {day:g}" if self.origin is None else str(EPOCH + timedelta(self.origin + day))


@dataclass(frozen=True, kw_only=True)
class PatientFile:
    """Every table here is indexed by the row numbers that the user sees."""

    source: str
    sha256: str | None
    """The hash of the file's bytes. A DataFrame has none."""
    extract: Extract
    """All the file's cells, as they were written."""
    names: dict[str, str]
    """The file's own spelling of each column that the study needs."""
    rows: pd.DataFrame
    """The fixed columns. `patient` and `site` are text, and the rest numbers, with NaN where empty."""
    covariates: pd.DataFrame
    """Floats and categories, with missing values left missing."""
    readings: pd.DataFrame
    """A column for each visit, with NaN where there is no reading."""
    read_on: pd.DataFrame
    """The day of each reading."""
    calendar: Calendar
    notes: list[str]

    def named(self, rows: Sequence[int]) -> str:
        return _named(self.rows["patient"], rows)


def read_patient_file(
    data: str | Path | pd.DataFrame,
    plan: Plan,
    *,
    start: Day = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> PatientFile:
    """In a file with dates, `start` is day 0. By default it is the date of the first screening."""
    source = "the DataFrame" if isinstance(data, pd.DataFrame) else Path(data).name

    def extracted(
        wanted: list[str], notes: ReadingNotes, header_only: bool = False
    ) -> tuple[Extract, str | None]:
        if isinstance(data, pd.DataFrame):
            return read_frame(data, wanted), None
        path = Path(data).expanduser()
        return read_file(path, wanted, encoding=encoding, sheet=sheet, notes=notes, header_only=header_only)

    try:
        header = header_of(extracted(_ALWAYS_FILLED, ReadingNotes(), header_only=True)[0])
        needed = [*BEFORE_COVARIATES, *map(column_of, plan.coding.levels), *AFTER_COVARIATES]
        needed += [CENSORED] * (_day_in_units(plan.setting.outcome) is not None)
        needed += [column_of(visit.name) for visit in plan.setting.visits]
        needed += [SECOND_ARM] * bool(plan.setting.second)
        spare = set(map(cells.key, header)) - set(map(cells.key, needed))
        needed += [
            name for visit in plan.setting.visits if cells.key(name := time_column_of(visit.name)) in spare
        ]
        names = {name: header[place] for name, place in locate_columns(header, needed).items()}
        notes = ReadingNotes()
        extract, sha256 = extracted(
            list(dict.fromkeys([*map(names.__getitem__, _ALWAYS_FILLED), *header])), notes
        )
        return _interpreted(source, sha256, extract, names, plan, start, notes)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def header_of(extract: Extract) -> list[str]:
    return [name for name in (cells.spell(cells.tidy(cell)) for cell in extract.header) if name]


def _interpreted(
    source: str,
    sha256: str | None,
    extract: Extract,
    names: dict[str, str],
    plan: Plan,
    start: Day,
    notes: ReadingNotes,
) -> PatientFile:
    columns = {
        name: RawColumn(own, extract.table[own].map(undefused).astype(object), extract, None)
        for name, own in names.items()
    }
    rows = pd.DataFrame({"patient": _identifiers(columns["patient"])}, index=extract.table.index)
    sites = [name for site in plan.study.operations.sites for name in site.names]
    rows["site"] = _sites(columns["site"], sites, notes)
    visits, covariate_columns = plan.setting.visits, set(map(column_of, plan.coding.levels))
    dated = {
        each.name: name
        for each in visits
        if (name := time_column_of(each.name)) in columns.keys() - covariate_columns
    }
    days, calendar = _days([columns[name] for name in (*TIMES, *dated.values())], start)
    rows[list(TIMES)] = np.column_stack(days[: len(TIMES)])
    for name in ("enroll_probability", "arm_probability"):
        chances = rows[name] = _numbers(columns[name], "Give a chance from 0 to 1.")
        _refuse(columns[name], (chances < 0) | (chances > 1), "is no chance from 0 to 1. Write 25% as 0.25.")
    rows["offered"] = _flags(columns["offered"])
    rows["arm"] = _levels(columns["arm"], plan.setting.arms, "arm")
    rows[CENSORED] = _flags(columns[CENSORED]) if CENSORED in columns else np.nan
    rows["outcome"] = _outcomes(columns["outcome"], rows, plan.setting.outcome, notes)
    _check_paths(rows)
    readings = pd.DataFrame(
        {each.name: _readings(columns[column_of(each.name)], each, rows) for each in visits}, rows.index
    )
    if second := plan.setting.second:
        rows[SECOND_ARM] = _second_arms(columns[SECOND_ARM], second, readings.iloc[:, second.after])
    stated = pd.DataFrame(dict(zip(dated, days[len(TIMES) :], strict=True)), rows.index)
    covariates = pd.DataFrame(index=rows.index)
    for name, levels in plan.coding.levels.items():
        column = columns[column_of(name)]
        if levels:
            codes = np.nan_to_num(_levels(column, levels, "level"), nan=-1).astype(int)
            covariates[name] = pd.Categorical.from_codes(codes, pd.Index(levels))
        else:
            covariates[name] = _numbers(column, "Correct it, or leave it empty.")
    skipped = [
        f"Row {row} was left out: {why}."
        for why, numbers in notes.left_out.items()
        for row in numbers[:_ROWS_NAMED]
    ]
    return PatientFile(
        source=source,
        sha256=sha256,
        extract=extract,
        names=names,
        rows=rows,
        covariates=covariates,
        readings=readings,
        read_on=_read_on(readings, stated, rows, visits, has_dates=calendar.origin is not None),
        calendar=calendar,
        notes=[*skipped, *notes.warnings],
    )


def _identifiers(column: RawColumn) -> "pd.Series[Any]":
    _require(column, column.present, "Give every patient an id of their own.")
    ids = column.values.map(lambda cell: cell if isinstance(cell, str) else cells.spell(cell))
    folded = ids.map(str.casefold)
    for row in ids.index[folded.duplicated()][:1]:
        raise InputError(
            f"rows {folded.eq(folded[row]).idxmax()} and {row} both have the patient {cells.show(ids[row])}. "
            "Keep one row, or give a patient who was screened again a new id."
        )
    return ids


def _sites(column: RawColumn, known: list[str], notes: ReadingNotes) -> list[str]:
    if len(known) > 1 or column.present.any():
        _require(column, column.present, "Name the site, on which randomization and analysis may depend.")
    alike = {cells.plain(cells.key(name)): name for name in known} | {"": known[0]}
    spelling = {cells.key(name): name for name in known}

    def site(label: str) -> str:
        return spelling.setdefault(cells.key(label), alike.get(cells.plain(label), label))

    found = {cell: cell if cell in known else site(column.label(cell)) for cell in column.values.unique()}
    sites = [str(found[cell]) for cell in column.values]
    if new := [site for site in dict.fromkeys(sites) if site not in known]:
        notes.warnings.append(
            f"The study does not name the sites {cells.listing(new)}. Each counts as a site of its own, so "
            "correct any that is misspelled."
        )
    return sites


def _days(columns: list[RawColumn], start: Day) -> tuple[list[Floats], Calendar]:
    screened = columns[0].without(columns[0].missing_marks())
    _require(screened, screened.present, "Say when the patient was screened.")
    if holds_dates(screened):
        days: list[Floats] = [np.asarray(each, np.float64) for each in read_dates(columns)]
        origin = (
            math.floor(days[0].min()) if start is None else read_dates([_single(start, "start")])[0].min()
        )
        days = [each - origin for each in days]
    elif start is not None and len(screened.values):
        raise InputError("`start` is for a file with dates, and this one counts days. Leave it out.")
    else:
        cure = "Write dates in all the columns of times, or days from the start in them all."
        days, origin = [_numbers(column, cure) for column in columns], None
        if days[0].min(initial=math.inf) > _LEAST_SERIAL_DATE:
            _refuse(screened, days[0] > 0, "looks like a date stored as a number. Write it as 2024-01-31.")
    for column, each in zip(columns, days, strict=True):
        _refuse(column, each < 0, "is before the trial's start. Correct it, or the start.")
        _refuse(column, each > _LATEST_DAY, "is too late to be a day of the trial. Correct it.")
    for step in (1, 2):
        earlier, later = days[step - 1], days[step]
        # A bare date is no earlier than a time of day on that date.
        days[step] = np.where((origin is not None) & (later == np.floor(earlier)), earlier, later)
        _refuse(columns[step], days[step] < earlier, f"is before `{TIMES[step - 1]}`. Correct one of them.")
    return days, Calendar(origin)


def _outcomes(column: RawColumn, rows: pd.DataFrame, kind: Outcome, notes: ReadingNotes) -> Floats:
    if (day := _day_in_units(kind)) is None:
        values = _numbers(column, "Correct it, or leave it empty if the patient was lost.")
        _refuse(
            column,
            ~np.isnan(values) & ~kind.admits(values),
            f"is no outcome of the study's kind. Give {kind.admitted}.",
        )
        return values
    values = _numbers(column, "Give the time from randomization, or leave it to be read from the dates.")
    followed = (rows["outcome_on"] - rows["randomized_on"]).to_numpy() * day
    _refuse(column, values < 0, "is a negative time. Correct it.")
    # A time may be rounded up, or count both its first day and its last.
    _refuse(
        column,
        values > followed + max(1.01 * day, 1),
        f"is longer than from `randomized_on` to `outcome_on`, in the study's unit of {1 / day:g} days. "
        "Correct it, or leave it to be read from the dates.",
    )
    is_given = ~np.isnan(values)
    if values[is_given].sum() < np.nansum(followed[is_given]) / 4:
        notes.warnings.append(
            f"The times in `outcome` are far shorter than the dates imply. They were read in the study's "
            f"unit of {1 / day:g} days: check that they are in it."
        )
    is_unsaid = rows[CENSORED].isna() & (is_given | (followed > 0))
    _refuse_rows(
        rows, is_unsaid, "ended follow-up, but `censored` is empty. Write 0 for an event, or else 1."
    )
    return np.where(is_given | rows[CENSORED].isna(), values, followed)


def _readings(column: RawColumn, visit: Visit, rows: pd.DataFrame) -> Floats:
    values, kind = _numbers(column, "Correct it, or leave it empty if the visit was missed."), visit.outcome
    is_given = ~np.isnan(values)
    _refuse(
        column, is_given & ~kind.admits(values), f"is no reading of this visit's kind. Give {kind.admitted}."
    )
    _refuse(
        column, is_given & rows["arm"].isna(), "is a reading without an arm. Fill in the arm, or empty it."
    )
    return values


def _second_arms(column: RawColumn, second: SecondStage, reading: "pd.Series[float]") -> Floats:
    """A patient who declined has the position after the last arm."""
    arms = _levels(column, list(dict.fromkeys([*second.arms, DECLINED])), "second arm")
    _refuse(
        column,
        (arms < len(second.arms)) & reading.isna(),
        f"is a second arm without the reading at {reading.name!r}, which it follows. Fill that in.",
    )
    return arms


def _read_on(
    readings: pd.DataFrame, stated: pd.DataFrame, rows: pd.DataFrame, visits: Sequence[Visit], has_dates: bool
) -> pd.DataFrame:
    """An undated reading was made on schedule, or as near to that as the file's other days allow."""
    began, ended = rows["randomized_on"], rows["outcome_on"]
    stated = stated.reindex(columns=readings.columns).astype(float).where(readings.notna())
    today = np.nanmax(np.hstack([rows[list(TIMES)], stated]), initial=0.0)
    days, earliest = stated.copy(), began
    for place, visit in enumerate(visits):
        own = stated[visit.name]
        if has_dates:
            # A bare date agrees with any time of day on that date.
            own = own.mask(own == np.floor(earliest), earliest)
            own = own.mask((own > ended) & (np.floor(own) == ended), ended)
        when = f"has a `{time_column_of(visit.name)}`"
        _refuse_rows(rows, own < earliest, f"{when} before `randomized_on` or an earlier visit. Correct it.")
        _refuse_rows(rows, own > ended, f"{when} after `outcome_on`. Correct one, or empty the reading.")
        latest = pd.concat([stated.iloc[:, place + 1 :], ended], axis=1).min(axis=1).fillna(today)
        due = np.maximum(np.minimum(began + visit.day, latest), earliest)
        days[visit.name] = own.fillna(pd.Series(due, rows.index)).where(readings[visit.name].notna())
        earliest = days[visit.name].fillna(earliest)
    return days


def _check_paths(rows: pd.DataFrame) -> None:
    has = rows.notna()
    faults = {
        "has an arm, but no `randomized_on`. Fill it in.": has["arm"] & ~has["randomized_on"],
        "has an outcome, but no `outcome_on`. Say when it became known.": has["outcome"] & ~has["outcome_on"],
        "has `outcome_on`, but no arm. Fill in the arm, or empty it.": has["outcome_on"] & ~has["arm"],
        "has an arm, but `offered` says no. Correct one of them.": has["arm"] & (rows["offered"] == 0),
        "was offered a place with an `enroll_probability` of 0. Give the chance that they had.": (
            (has["arm"] | (rows["offered"] == 1)) & (rows["enroll_probability"] == 0)
        ),
        "has an arm whose `arm_probability` is 0. Give the chance that it had.": (
            has["arm"] & (rows["arm_probability"] == 0)
        ),
    }
    for fault, is_at_fault in faults.items():
        _refuse_rows(rows, is_at_fault, fault)


def _day_in_units(kind: Outcome) -> float | None:
    """Return a day in the outcome's unit, or None if the outcome is not a time."""
    day: float | None = kind.time_at_risk(1.0)
    return day


def _numbers(column: RawColumn, cure: str) -> Floats:
    column = column.without(column.missing_marks())
    if column.distinct() and not column.has_numbers() and None not in map(column.answer, column.distinct()):
        return _flags(column)
    return column.numbers(cure)


def _flags(column: RawColumn) -> Floats:
    column = column.without(column.missing_marks())
    answers = {cell: column.answer(cell) for cell in column.distinct()}
    for cell in (cell for cell, answer in answers.items() if answer is None):
        raise column.fault(cell, "is neither yes nor no. Write 1 or 0.")
    return np.array([answers.get(cell, np.nan) for cell in column.values], dtype=float)


def _levels(column: RawColumn, levels: Sequence[str], noun: str) -> Floats:
    """Return each cell's position among the study's `levels`, or NaN."""
    positions = {cell: place for place, level in enumerate(levels) for cell in column.matching([level])}
    positions |= {level: place for place, level in enumerate(levels)}
    missing = column.missing_marks()
    for cell in (cell for cell in column.distinct() if cell not in positions and cell not in missing):
        advice = suggest(column.label(cell), levels)
        raise column.fault(cell, f"is no {noun} of the study. {advice} Recode it, or add it to the study.")
    return np.array([positions.get(cell, np.nan) for cell in column.values], dtype=float)


def _single(value: Day, name: str) -> RawColumn:
    extract = read_frame(pd.DataFrame({name: [value], "": [""]}), [name, ""])
    return RawColumn(name, extract.table[name], extract, None)


def _require(column: RawColumn, is_present: "pd.Series[bool]", cure: str) -> None:
    for row in column.values.index[~is_present.to_numpy(bool)][:1]:
        raise InputError(f"row {row}, column {column.name!r} is empty. {cure}")


def _refuse(column: RawColumn, is_at_fault: Any, problem: str) -> None:
    if len(at_fault := column.values.index[is_at_fault]):
        raise column.rows(at_fault).fault(column.values[at_fault[0]], problem)


def _refuse_rows(rows: pd.DataFrame, is_at_fault: "pd.Series[bool]", problem: str) -> None:
    if is_at_fault.any():
        raise InputError(f"{_named(rows['patient'], rows.index[is_at_fault][:1])} {problem}")


def _named(ids: "pd.Series[Any]", rows: Iterable[int]) -> str:
    listed = sorted(rows)
    more = f" and {len(listed) - _ROWS_NAMED:,} more" if len(listed) > _ROWS_NAMED else ""
    return ", ".join(f"row {row} (patient {cells.show(ids[row])})" for row in listed[:_ROWS_NAMED]) + more
