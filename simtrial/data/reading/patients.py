"""From a file that may have several rows for a patient to one row each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.column import Column
from simtrial.data.reading.extract import Notes
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.repeats import how_to_choose
from simtrial.data.reading.status import missing_in_each
from simtrial.errors import InputError


def one_row_each(columns: Mapping[str, Column], keys: TableKeys, notes: Notes) -> dict[str, Column]:
    """The columns, by their `cells.key`, cut down to the rows that `id` and `rows` choose."""
    columns = dict(columns)
    arm, outcome = columns[cells.key(keys.arm)], columns[cells.key(keys.outcome)]
    everywhere = pd.Series(True, index=arm.values.index)
    if not keys.id:
        passes = keys.row_test.passes(columns, notes) if keys.row_test else everywhere
        notes.leave_out("does not pass `rows`", passes.index[~passes])
        return {key: column.rows(passes.index[passes]) for key, column in columns.items()}

    patient = _patients([columns[cells.key(name)] for name in keys.id])
    varying = {}
    for name in (keys.arm, *keys.baseline):
        column = columns[cells.key(name)]
        stated = _stated(column, keys.missing_in(name) if column is not arm else [])
        if clash := _clash(column.rows(stated), patient):
            varying[column.name] = clash
        else:
            columns[cells.key(name)] = _spread(column, stated, patient)
    if arm.name in varying:
        raise InputError(
            f"{varying[arm.name]}, but a patient has one arm. Correct it. If patient numbers restart at each "
            "site, give both columns in `id`. For one period of a crossover trial, use `rows` without `id`."
        )

    passes = keys.row_test.passes(columns, notes) if keys.row_test else everywhere
    missing = keys.missing
    if keys.status:
        missing, _ = missing_in_each(outcome, columns[cells.key(keys.status)], missing)
    measured = passes & passes.index.isin(_stated(outcome, missing))
    _check_one_each(patient[measured], keys.id, outcome)
    # A patient without an outcome keeps a row too, to be counted among their arm's losses.
    preference = measured.astype(int) + passes
    chosen = pd.Index(preference.groupby(patient).idxmax().sort_values())
    notes.leave_out("no `id`", patient.index[patient.isna()])
    notes.leave_out("another row of the same patient", patient.dropna().index.difference(chosen))
    failing = (~passes[chosen]).sum()
    lacking = f", of whom {failing:,} with no row that passes `rows` count as having no outcome"
    notes.facts.append(
        f"By {cells.listing(keys.id)} there are {len(chosen):,} patients{lacking if failing else ''}."
    )
    for name, clash in varying.items():
        _check_varying(columns[cells.key(name)].rows(patient.index[measured]), clash, notes)
    columns[cells.key(keys.outcome)] = replace(outcome, values=outcome.values.where(passes, ""))
    return {key: column.rows(chosen) for key, column in columns.items()}


def _patients(identifiers: Sequence[Column]) -> "pd.Series":
    """Each row's patient, if it names one. As identifiers, 1.1 and 1.10 differ."""
    parts = [
        column.values[_stated(column, [])].map(lambda c: c.upper() if isinstance(c, str) else cells.spell(c))
        for column in identifiers
    ]
    joined = parts[0].astype(object)
    for part in parts[1:]:
        joined = joined + ", " + part.astype(object)
    return joined.reindex(identifiers[0].values.index)


def _stated(column: Column, missing: Sequence[str]) -> "pd.Index":
    """The rows on which the column has a value."""
    return column.values.index[column.without(column.missing_marks() + column.matching(missing)).present]


def _clash(column: Column, patient: "pd.Series") -> str | None:
    """The first patient whose rows disagree, in words."""
    levels = pd.Series(column.told_apart().labels().codes, index=column.values.index)
    whose = patient[levels.index]
    differs = whose.notna() & (levels != levels.groupby(whose).transform("first"))
    if not differs.any():
        return None
    row = differs.index[differs][0]
    first = whose.index[whose == whose[row]][0]
    one, other = (f"{cells.show(column.label(column.values[at]))} in row {at}" for at in (first, row))
    return f"for the patient {cells.show(whose[row])}, {column.name!r} is {one} and {other}"


def _spread(column: Column, stated: "pd.Index", patient: "pd.Series") -> Column:
    """What one row says of a patient holds for all their rows."""
    known = patient.map(column.values[stated].groupby(patient[stated]).first()).astype(object)
    return replace(column, values=known.where(known.notna(), column.values))


def _check_one_each(patient: "pd.Series", identifiers: Sequence[str], outcome: Column) -> None:
    """`patient` is given for the rows that hold an outcome."""
    if patient.hasnans:
        raise InputError(
            f"row {patient.isna().idxmax()} has an outcome but no {cells.listing(identifiers)}. "
            "Fill in the patient on every row."
        )
    if patient.duplicated().any():
        repeated = patient[patient.duplicated()].iloc[0]
        rows = patient.index[patient == repeated]
        raise InputError(
            f"the patient {cells.show(repeated)} has {len(rows):,} rows with an outcome in {outcome.name!r}, "
            f"such as rows {rows[0]} and {rows[1]}. {how_to_choose(outcome.extract, rows)}"
        )


def _check_varying(column: Column, clash: str, notes: Notes) -> None:
    """A covariate that differs between a patient's rows is read from the outcome's row alone."""
    if len(_stated(column, [])) < len(column.values) / 2:
        raise InputError(
            f"{clash}, and it is mostly empty on the outcome's rows, so its value at screening is in doubt. "
            "Give that value a column of its own."
        )
    # ADaM's BASE differs between a patient's rows because each parameter has its own.
    if not names.suggests(column.name, names.BASELINE):
        notes.warnings.append(
            f"The covariate {column.name!r} was read from the outcome's row, but it changes: {clash}. If it "
            "was measured after randomization the results will be biased, so give its value at screening a "
            "column of its own."
        )
