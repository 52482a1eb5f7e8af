"""Times to an event, and the status that says which of them are censored."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names, suspicions
from simtrial.data.reading.cells import Cell
from simtrial.data.reading.censoring import reversed_by_times, reversed_by_words
from simtrial.data.reading.column import Column
from simtrial.data.reading.extract import Notes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.outcome import declared_events, outcome_numbers, with_a_value
from simtrial.errors import InputError

_MOST_STATUSES = 12


def read_times(
    time: Column, status: Column, keys: TableKeys, notes: Notes
) -> tuple["pd.Series[float]", "pd.Series[bool]"]:
    """The time of each row that has a time and a status, and whether it is censored."""
    of_time, of_status = missing_in_each(time, status, keys.missing)
    timed = with_a_value(time, of_time, [], "outcome", notes)
    stated = with_a_value(status.rows(timed.values.index), of_status, keys.event or [], "status", notes)
    if of_status:
        notes.facts.append(f"In {status.name!r}, {cells.listing(of_status)} is missing.")
    _check_blanks(time, timed, status, stated)
    times = _lengths(timed.rows(stated.values.index), notes)
    stated = stated.told_apart(keys.event or [])
    if len(stated.distinct()) > _MOST_STATUSES:
        raise InputError(
            f"the status {status.name!r} has {len(stated.distinct()):,} different values, too many to tell "
            "events from censored times. Name in `status` the column that does, and in `outcome` the times."
        )
    happened = stated.values.isin(declared_events(stated, keys.event) if keys.event else _ones(stated))
    if not happened.any():
        raise InputError(
            f"no row of the status {status.name!r} is 1, so nobody has an event. Name the values that mean "
            "one in `event`."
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
    if keys.survival:
        _check_unit(time.name, keys.survival.per, notes)
    return times, ~happened


def missing_in_each(time: Column, status: Column, missing: Sequence[str]) -> tuple[list[str], list[str]]:
    """A status of 9 for unknown must not take with it the patients who were followed for 9 months."""
    of_status = [code for code in missing if status.matching([code]) and cells.key(code) not in ("0", "1")]
    apart = suspicions.missing_labels([cells.spell(cell) for cell in time.distinct()]) if of_status else []
    of_both = [c for c in of_status if time.matching([c]) and (c in apart or not cells.marks_that_fit(c))]
    return [code for code in missing if code not in of_status] + of_both, of_status


def _check_blanks(time: Column, timed: Column, status: Column, stated: Column) -> None:
    """Some files leave the status or the time empty for the censored, who must not be dropped."""
    lacking = timed.values.index.difference(stated.values.index)
    if len(lacking) and len(stated.distinct()) == 1:
        raise InputError(
            f"the status {status.name!r} is {cells.show(stated.label(stated.distinct()[0]))} or missing "
            f"(first in row {lacking[0]}), and nothing else. Give events and censored times a value each."
        )
    untimed = ~time.values.index.isin(timed.values.index)
    for cell in status.distinct():
        has_it = (status.values == cell).to_numpy()
        is_common = has_it.mean() > 0.1 and cell not in status.missing_marks()
        if is_common and untimed[has_it].mean() > 0.5 + untimed[~has_it].sum() / max((~has_it).sum(), 1):
            raise InputError(
                f"where {status.name!r} is {cells.show(status.label(cell))}, {time.name!r} is mostly missing "
                f"(first in row {time.values.index[has_it & untimed][0]}). Give every patient a time: to the "
                "event, or else to the last contact. To leave these patients out, use `rows`."
            )


def _lengths(column: Column, notes: Notes) -> "pd.Series[float]":
    if not column.has_numbers():
        suspicions.refuse_disguised_numbers(column, 2, "choose another `outcome`")
    times = pd.Series(outcome_numbers(column), index=column.values.index)
    if (times < 0).any():
        raise column.fault(
            column.values[times < 0].iloc[0], "is a negative time. Correct it, or add it to `missing`."
        )
    suspicions.check_codes(column, np.asarray(times, dtype=float), "missing", notes)
    return times


def _ones(column: Column) -> list[Cell]:
    """The cells that are 1 or yes, unless something says that these may not be the events."""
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


def _labels(column: Column, rows: "pd.Series[bool]") -> list[str]:
    return list(column.rows(rows.index[rows]).labels().categories)


def _describe(column: Column, happened: "pd.Series[bool]", notes: Notes) -> None:
    others = _labels(column, ~happened)
    notes.facts.append(
        f"In the status {column.name!r}, {cells.listing(_labels(column, happened))} was taken for an event, "
        f"and {cells.listing(others) or 'no value'} for a censored time. To change that, set `event`."
    )
    # ADaM's CNSR numbers the reasons for censoring.
    are_reasons = "cnsr" in column.name.casefold() and not suspicions.missing_labels(["0", *others])
    if len(others) > 1 and not are_reasons:
        notes.warnings.append(
            f"In {column.name!r}, {cells.listing(others)} all count as censored. If one means "
            "unknown, add it to `missing`. If one is a competing event, such as death from another cause, "
            "the figures suppose that it could not happen: add it to `event` to count either."
        )


def _check_better(words: list[str], better: str, notes: Notes) -> None:
    """A death is an event to avoid, yet the outcome is its time, of which more is better."""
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


def _check_unit(name: str, per: str, notes: Notes) -> None:
    named = [unit for unit, meaning in names.UNITS.items() if names.suggests(name, meaning)]
    if named and per not in named:
        notes.warnings.append(
            f"The times in {name!r} were taken for {per}s, which sets how soon a trial learns them. If they "
            f"are {named[0]}s, set `per` to {named[0]!r}."
        )
