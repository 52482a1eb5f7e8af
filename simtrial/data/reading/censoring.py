"""Notices censored times whose status the study does not name, or reads the wrong way round."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simtrial.data.reading import names
from simtrial.data.reading.column import Column
from simtrial.data.reading.extract import Notes
from simtrial.data.reading.keys import TableKeys

_MOST_STATUSES = 6
_FEWEST_LONGEST = 10
# How far a status's share among the longest times must lie from the rest's, to say something.
_SLIGHTLY, _CLEARLY = 0.1, 0.3


def check_unnamed_status(
    keys: TableKeys, outcome: "pd.Series[float]", others: Sequence[Column], notes: Notes
) -> None:
    name, baseline = keys.outcome, keys.baseline
    if outcome.min() < 0 or outcome.nunique() <= 2:
        return
    flags = [c for c in others if 2 <= len(c.without(c.missing_marks()).distinct()) <= _MOST_STATUSES]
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


def reversed_by_words(column: Column, happened: "pd.Series[bool]") -> str | None:
    """What in the status's name or labels says that these rows are the censored ones."""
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
    """A trial's longest times are mostly those that its end cut short."""
    longest = _longest(times)
    excess = _excess(happened, longest)
    if excess > max(_CLEARLY, 1 / np.sqrt(longest.sum())):
        return "the longest times are mostly events, whereas in most trials they are censored"
    if names.suggests(name, names.CENSORING) and excess > -_SLIGHTLY:
        return "files use that name both ways"
    return None


def _behaves_as_status(flag: Column, times: "pd.Series[float]") -> bool:
    """Whether one of two values is far commoner among the longest times, without being a mere cut-off."""
    if len(values := flag.without(flag.missing_marks()).distinct()) != 2:
        return False
    longest = _longest(times)
    marked = max((flag.values == value for value in values), key=lambda rows: _excess(rows, longest))
    is_cut_off = times[marked].min() >= times[~marked].max() and times[marked].nunique() > 1
    error = marked.std() / np.sqrt(longest.sum())
    return _excess(marked, longest) > max(_CLEARLY, 3.5 * error) and not is_cut_off


def _holds_times(column: Column) -> bool:
    return names.suggests_duration(column.name) and len(column.distinct()) > _MOST_STATUSES


def _says_event(label: str) -> bool:
    return names.suggests(label, names.EVENT) and not names.suggests(label, names.NO_EVENT)


def _longest(times: "pd.Series[float]") -> "pd.Series[bool]":
    return times >= times.nlargest(max(len(times) // 10, _FEWEST_LONGEST)).min()


def _excess(marked: "pd.Series[bool]", longest: "pd.Series[bool]") -> float:
    return 0.0 if longest.all() else float(marked[longest].mean() - marked[~longest].mean())
