"""Read times to an event with their status, and notice a status that is unnamed or reversed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names, plausibility
from simtrial.data.reading.cells import Cell
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.outcome import declared_events, drop_missing
from simtrial.data.reading.times import durations
from simtrial.errors import InputError

_MOST_STATUSES = 12

_MOST_FLAG_VALUES = 6
_FEWEST_LONGEST = 10
# How far a status's share among the longest times must lie from the rest's, to say something.
_SLIGHTLY, _CLEARLY = 0.1, 0.3


def read_times(
    time: RawColumn, others: Mapping[str, RawColumn], keys: TableKeys, notes: ReadingNotes
) -> tuple["pd.Series[float]", "pd.Series[bool]", str]:
    """Return the time of each row that has a time and a status, whether it is censored, and the unit."""
    status = others[cells.key(keys.status)].rows(time.values.index)
    of_time, of_status = missing_in_each(time, status, keys.missing)
    timed = drop_missing(time, of_time, [], "outcome", notes)
    if keys.start:
        started = drop_missing(others[cells.key(keys.start)].rows(timed.values.index), [], [], "start", notes)
        timed = timed.rows(started.values.index)
    stated = drop_missing(status.rows(timed.values.index), of_status, keys.event or [], "status", notes)
    if of_status:
        notes.facts.append(f"In {status.name!r}, {cells.listing(of_status)} is missing.")
    timed = timed.rows(stated.values.index)
    times, per = durations(timed, others, keys, notes)
    stated = stated.with_distinct_labels(keys.event or [])
    happened = stated.values.isin(event_cells(stated, keys))
    if not happened.any():
        raise InputError(
            f"no row of the status {status.name!r} is 1 and has a time, so nobody has an event. Give each "
            "event its time, and name the values that mean one in `event`."
        )
    _describe(stated, happened, notes)
    sign = (
        reversed_by_words(stated, happened) if keys.event else reversed_by_times(status.name, happened, times)
    )
    if sign:
        notes.warnings.append(
            f"{status.name!r} may be read the wrong way round: {sign}. Check which value means an event, and "
            "name it in `event`."
        )
    _check_better([time.name, status.name, *_labels(stated, happened)], keys.better, notes)
    return times, ~happened, per


def event_cells(status: RawColumn, keys: TableKeys) -> list[Cell]:
    """Return the cells that mean an event, in a status whose missing cells are empty."""
    status = status.with_distinct_labels(keys.event or [])
    if len(status.distinct()) > _MOST_STATUSES:
        raise InputError(
            f"the status {status.name!r} has {len(status.distinct()):,} different values, too many to tell "
            "events from censored times. Name in `status` the column that does, and in `outcome` the times."
        )
    return declared_events(status, keys.event) if keys.event else _default_events(status)


def missing_in_each(
    time: RawColumn, status: RawColumn, missing: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Split the missing codes between time and status, so that a status of 9 spares a time of 9."""
    of_status = [code for code in missing if status.matching([code]) and cells.key(code) not in ("0", "1")]
    apart = plausibility.missing_labels([cells.spell(cell) for cell in time.distinct()]) if of_status else []
    of_both = [c for c in of_status if time.matching([c]) and (c in apart or not cells.marks_that_fit(c))]
    return [code for code in missing if code not in of_status] + of_both, of_status


def _default_events(column: RawColumn) -> list[Cell]:
    """Return the cells that are 1 or yes, unless something says that these may not be the events."""
    answers = {cell: column.answer(cell) for cell in column.distinct()}
    ones = [cell for cell, answer in answers.items() if answer]
    shown = cells.listing(column.labels().categories)
    if set(map(cells.spell, answers)) == {"1", "2"} and None in answers.values():
        raise InputError(
            f"the status {column.name!r} holds {shown}, and files code that both ways (R's Surv takes 2 for "
            "an event). Name the value that means an event in `event`."
        )
    if unclear := [cell for cell, answer in answers.items() if answer is None]:
        raise column.fault(
            unclear[0],
            f"is a status that is neither 0 nor 1 (the column holds {shown}). Name in `event` the values "
            "that mean an event, and in `missing` any that mean unknown. The rest count as censored.",
        )
    if sign := reversed_by_words(column, column.values.isin(ones)):
        raise InputError(
            f"the status {column.name!r} holds {shown}, and {sign}. Name the value that means an event in "
            "`event`."
        )
    return ones


def _labels(column: RawColumn, rows: "pd.Series[bool]") -> list[str]:
    return list(column.rows(rows.index[rows]).labels().categories)


def _describe(column: RawColumn, happened: "pd.Series[bool]", notes: ReadingNotes) -> None:
    others = _labels(column, ~happened)
    notes.facts.append(
        f"In the status {column.name!r}, {cells.listing(_labels(column, happened))} was taken for an event, "
        f"and {cells.listing(others) or 'no value'} for a censored time. To change that, set `event`."
    )
    # ADaM's CNSR numbers the reasons for censoring.
    are_reasons = "cnsr" in column.name.casefold() and not plausibility.missing_labels(["0", *others])
    if len(others) > 1 and not are_reasons:
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(others)} all count as censored. If one means "
            "unknown, add it to `missing`. If one is a competing event, such as death from another cause, "
            "the figures suppose that it could not happen: add it to `event` to count either."
        )


def _check_better(words: list[str], better: str, notes: ReadingNotes) -> None:
    """Warn if `better` seems reversed: a death is bad, yet a longer time to it is better."""
    signs = {
        way: [w for w in words if names.suggests(w, meaning)] for way, meaning in names.BETTER_TIME.items()
    }
    other = "lower" if better == "higher" else "higher"
    if signs[other] and not signs[better]:
        notes.warnings.append(
            f"`better` is {better!r}, so the rule seeks the arm on which the event comes "
            f"{'later' if better == 'higher' else 'sooner'}, but {signs[other][0]!r} suggests the reverse. "
            f"If so, set `better` to {other!r}."
        )


def check_unnamed_status(
    keys: TableKeys, outcome: "pd.Series[float]", others: Sequence[RawColumn], notes: ReadingNotes
) -> None:
    name, baseline = keys.outcome, keys.baseline
    if outcome.min() < 0 or outcome.nunique() <= 2:
        return
    flags = [c for c in others if 2 <= len(c.without(c.missing_marks()).distinct()) <= _MOST_FLAG_VALUES]
    found = [flag for flag in flags if names.suggests(flag.name, names.CENSORING)]
    if names.suggests_duration(name):
        found += [flag for flag in flags if names.suggests(flag.name, names.STATUS)]
        found += [flag for flag in flags if flag.name not in baseline and _behaves_as_status(flag, outcome)]
    elif name.upper() != "AVAL" and any(map(_holds_times, others)):
        # The censoring is that other time's, except in ADaM, where it is always AVAL's.
        return
    if found:
        notes.warnings.append(
            f"The outcome {name!r} looks like a time to an event, and {found[0].name!r} like its status. "
            "Every time was taken as complete, so the means are too short if some are censored. In that "
            "case name the column in `status`, and give a `horizon`."
        )


def reversed_by_words(column: RawColumn, happened: "pd.Series[bool]") -> str | None:
    """Return what in the status's name or labels says that the supposed events are censored."""
    events, others = (list(column.values[rows].unique()) for rows in (happened, ~happened))
    if names.suggests(column.name, names.NO_EVENT) and any(map(column.answer, events)):
        return f"the name {column.name!r} suggests that 1 or yes is censored, as in ADaM's CNSR"
    labels = [column.label(cell) for cell in events]
    if denial := next((label for label in labels if names.suggests(label, names.NO_EVENT)), None):
        return f"the label {denial!r} suggests a censored time"
    if len(others) == 1 and _says_event(other := column.label(others[0])):
        return None if any(map(_says_event, labels)) else f"the label {other!r} suggests an event"
    return None


def reversed_by_times(name: str, happened: "pd.Series[bool]", times: "pd.Series[float]") -> str | None:
    """Return a sign that the status is reversed, given that the longest times are mostly censored."""
    longest = _longest(times)
    excess = _excess(happened, longest)
    if excess > max(_CLEARLY, 1 / np.sqrt(longest.sum())):
        return "the longest times are mostly events, whereas in most trials they are censored"
    if names.suggests(name, names.CENSORING) and excess > -_SLIGHTLY:
        return "files use that name both ways"
    return None


def _behaves_as_status(flag: RawColumn, times: "pd.Series[float]") -> bool:
    """Say whether one of two values is far commoner among the longest times, yet is no cut-off."""
    if len(values := flag.without(flag.missing_marks()).distinct()) != 2:
        return False
    longest = _longest(times)
    marked = max((flag.values == value for value in values), key=lambda rows: _excess(rows, longest))
    is_cut_off = times[marked].min() >= times[~marked].max() and times[marked].nunique() > 1
    error = marked.std() / np.sqrt(longest.sum())
    return _excess(marked, longest) > max(_CLEARLY, 3.5 * error) and not is_cut_off


def _holds_times(column: RawColumn) -> bool:
    return names.suggests_duration(column.name) and len(column.distinct()) > _MOST_FLAG_VALUES


def _says_event(label: str) -> bool:
    return names.suggests(label, names.EVENT) and not names.suggests(label, names.NO_EVENT)


def _longest(times: "pd.Series[float]") -> "pd.Series[bool]":
    return times >= times.nlargest(max(len(times) // 10, _FEWEST_LONGEST)).min()


def _excess(marked: "pd.Series[bool]", longest: "pd.Series[bool]") -> float:
    return 0.0 if longest.all() else float(marked[longest].mean() - marked[~longest].mean())
