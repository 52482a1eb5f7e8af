"""Read the readings that came before the outcome, from a column each or from a row each."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import MOST_VISITS, ReadingNotes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.levels import read_levels
from simtrial.data.reading.outcome import read_outcome
from simtrial.data.reading.patients import how_to_choose, patients_of
from simtrial.data.table import PatientTable
from simtrial.data.visit import Visit
from simtrial.errors import InputError, suggest
from simtrial.outcomes import Outcome, kind_seen_in

_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?)(\D*)")
_LIST_THEM = "List the earlier ones in `visits`, in the order of time."


def read_visits(
    columns: Mapping[str, RawColumn],
    chosen: "pd.Index",
    outcome: RawColumn,
    keys: TableKeys,
    notes: ReadingNotes,
) -> pd.DataFrame:
    """Return a column for each visit, and the rows `chosen` to stand for the patients.

    `columns` has all the file's rows, and `outcome` those with an outcome.
    """
    readings: dict[str, pd.Series[float]] = {}
    if not (keys.visit or keys.visits):
        return pd.DataFrame(index=chosen)
    owners = pd.Series(chosen, chosen)
    if keys.id:
        patient = patients_of([columns[cells.key(name)] for name in keys.id])
        owners = patient.map(pd.Series(chosen, patient[chosen])).dropna().astype(int)
    if keys.visit:
        found = _by_row(columns, owners, keys, notes)
    else:
        found = {name: columns[cells.key(name)].rows(chosen) for name in keys.visits}
    for name, column in found.items():
        values = _values(column, outcome, keys, notes)
        if values.nunique() < 2:
            notes.warnings.append(f"The readings at {name!r} are missing or all alike, and were left out.")
            continue
        notes.readings_from.update(values.index)
        # Formulas, such as that of dropout, refer to a visit by its name.
        name = re.sub(r"\W+", "_", name).strip("_")
        name = name if name.isidentifier() else f"visit_{name}"
        if name in readings:
            raise InputError(f"two visits would both be called {name!r} in formulas. Rename one of them.")
        readings[name] = values.set_axis(pd.Index(owners[values.index]))
    return pd.DataFrame(readings, chosen, dtype=float)


def without_repeats(readings: pd.DataFrame, known: pd.DataFrame, notes: ReadingNotes) -> pd.DataFrame:
    """Leave out a visit that only repeats a covariate, or the outcome, which are both in `known`."""
    for visit, values in list(readings.items()):
        for name, other in known.select_dtypes("number").items():
            both = values.notna() & other.notna()
            if both.sum() > 2 and values[both].nunique() > 1 and np.allclose(values[both], other[both]):
                notes.warnings.append(f"The readings at {visit!r} only repeat {name!r}, and were left out.")
                readings = readings.drop(columns=visit)
                break
    return readings


def note_visits(readings: pd.DataFrame, unfinished: "pd.Index", notes: ReadingNotes) -> None:
    notes.visits = list(readings.columns)
    notes.readings_from.update(unfinished)
    if notes.visits:
        counts = ", ".join(f"{name} ({count:,})" for name, count in readings.count().items())
        notes.facts.append(
            f"The earlier readings are, in order: {counts}. They keep {len(unfinished):,} patients who "
            "have no outcome."
        )


def schedule(visits: list[str], records: PatientTable, kind: Outcome, days: list[float]) -> tuple[Visit, ...]:
    """A reading is of the outcome's kind if its values allow. A day of NaN is left to the study."""
    if days and len(days) != len(visits):
        raise InputError(
            f"`visits_at` has {len(days)} times, and the visits are {cells.listing(visits) or 'none'}. Give "
            "one time for each, or remove it."
        )
    if (readings := records.followed().readings) is None:
        return ()
    values = [each[~np.isnan(each)] for each in readings.T]
    kinds = [
        kind if kind.admits(each).all() and not np.isin(each, (0, 1)).all() else kind_seen_in(each)
        for each in values
    ]
    return tuple(map(Visit, visits, days or [math.nan] * len(visits), kinds))


def _by_row(
    columns: Mapping[str, RawColumn], owners: "pd.Series[int]", keys: TableKeys, notes: ReadingNotes
) -> dict[str, RawColumn]:
    """Return the outcome's column at each earlier visit. `owners` gives each row's patient."""
    occasion, outcome = columns[cells.key(keys.visit)], columns[cells.key(keys.outcome)]
    labels = pd.Series(occasion.without(occasion.missing_marks()).labels(), occasion.values.index)
    is_reading, final = _at_other_visits(columns, labels, keys)
    is_reading &= labels.index.isin(owners.index) & outcome.present
    found = {}
    for label in _earlier(occasion, labels[is_reading], final, keys, notes):
        whose = owners[labels.index[is_reading & (labels == label)]]
        for repeated in whose[whose.duplicated()].iloc[:1]:
            rows = whose.index[whose == repeated]
            raise InputError(
                f"rows {rows[0]} and {rows[1]} are both readings of one patient where {keys.visit!r} is "
                f"{cells.show(label)}. {how_to_choose(outcome.extract, rows)}"
            )
        found[label if label[0].isalpha() else f"{keys.visit} {label}"] = outcome.rows(whose.index)
    return found


def _at_other_visits(
    columns: Mapping[str, RawColumn], labels: "pd.Series", keys: TableKeys
) -> tuple["pd.Series[bool]", list[str]]:
    """Say which rows would pass `rows` but for their visit, and list the visits of those that do pass."""
    assert keys.row_filter
    passes = keys.row_filter.passes(columns, ReadingNotes())
    final, moved = list(labels[passes].dropna().unique()), {}
    if not final:
        raise InputError(f"{keys.visit!r} is empty on the rows that pass `rows`. Check `visit`.")
    for key in map(cells.key, keys.row_filter.columns):
        values = as_final = columns[key].values
        # A visit may have a number beside its label, and `rows` may test either.
        if key == cells.key(keys.visit) or values.groupby(labels, observed=True).nunique().max() == 1:
            as_final = values.where(labels.isna(), values[passes & labels.notna()].iloc[0])
        moved[key] = replace(columns[key], values=pd.concat([values, as_final], ignore_index=True))
    # The rows as they are come first, since a test must find each value that it names.
    would_pass = keys.row_filter.passes(moved, ReadingNotes()).to_numpy()[len(passes) :]
    return labels.notna() & ~labels.isin(final) & would_pass, final


def _earlier(
    occasion: RawColumn, labels: "pd.Series", final: list[str], keys: TableKeys, notes: ReadingNotes
) -> list[str]:
    """List the visits between randomization and the outcome, in order."""
    others = list(labels.cat.remove_unused_categories().cat.categories)
    if keys.visits:
        spelled = {cells.key(label): label for label in others}
        for name in keys.visits:
            if not (found := [cells.key(occasion.label(cell)) for cell in occasion.matching([name])]) or (
                found[0] not in spelled
            ):
                raise InputError(
                    f"`visits` names {name!r}, which is no other visit than the outcome's in "
                    f"{keys.visit!r}. {suggest(name, others)}"
                )
            spelled[cells.key(name)] = spelled[found[0]]
        return list(dict.fromkeys(spelled[cells.key(name)] for name in keys.visits))
    parts = {label: _NUMBERED.fullmatch(cells.key(label)) for label in (*others, *final)}
    later = [label for label in others if not names.suggests(label, names.BASELINE)]
    forms = {
        part and (part[1].strip(), part[3].strip().removesuffix("s"))
        for part in map(parts.get, (*later, *final))
    }
    if None in forms or len(forms) > 1:
        raise InputError(
            f"the order of {cells.listing([*later, *final])} in {keys.visit!r} is in doubt. {_LIST_THEM}"
        )
    number = {label: float(part[2]) for label, part in parts.items() if part}
    earlier = sorted(
        (each for each in later if 0 < number[each] < min(map(number.__getitem__, final))),
        key=number.__getitem__,
    )
    if not earlier:
        raise InputError(
            f"no row is an earlier reading: by {keys.visit!r}, none comes before {cells.listing(final)} and "
            f"passes the other tests in `rows`. Let `rows` test {keys.visit!r}, or remove `visit`."
        )
    if len(earlier) > MOST_VISITS:
        raise InputError(
            f"{keys.visit!r} has {len(earlier):,} visits, and the limit is {MOST_VISITS}. {_LIST_THEM}"
        )
    if unused := [label for label in others if label not in earlier]:
        notes.facts.append(f"The rows at {cells.listing(unused)} are not between baseline and the outcome.")
    return earlier


def _values(
    column: RawColumn, outcome: RawColumn, keys: TableKeys, notes: ReadingNotes
) -> "pd.Series[float]":
    """Readings are coded as the outcome is, unless they are numbers of another sort."""
    missing = [code for code in keys.missing if column.matching([code])]
    given = column.without(column.matching(missing)).without(
        set(column.missing_marks()) - set(column.matching(keys.levels or keys.event or []))
    )
    if not given.present.any():
        return pd.Series(np.empty(0, dtype=np.float64))
    seen = {cells.key(outcome.label(cell)) for cell in outcome.distinct()}
    is_alike = (
        bool(keys.visit)
        or not given.has_numbers()
        or {cells.key(given.label(cell)) for cell in given.distinct()} <= seen
    )
    own = ReadingNotes(missing_marks=notes.missing_marks)
    if keys.levels and (is_alike or len(given.matching(keys.levels)) == len(given.distinct())):
        return read_levels(column, keys.levels, missing, own)
    event = [code for code in keys.event or () if is_alike and column.matching([code])]
    if keys.event and is_alike and not event and keys.visit:
        return pd.Series(0.0, given.values.index[given.present])
    values = read_outcome(column, event, missing, own)
    if values.nunique() > 1:
        notes.warnings += [warning for warning in own.warnings if warning not in notes.warnings]
    return values
