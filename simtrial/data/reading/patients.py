"""Reduce a table to one row a patient, and notice repeated patients where the study names no `id`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import Extract, ReadingNotes
from simtrial.data.reading.flags import read_blanks
from simtrial.data.reading.intervals import join_intervals
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.status import missing_in_each
from simtrial.errors import InputError

_NEARLY_ALL = 0.9
_FEWEST_PATIENTS = 8
_MOST_LEVELS = 10


def one_row_per_patient(
    columns: Mapping[str, RawColumn], keys: TableKeys, notes: ReadingNotes
) -> tuple[dict[str, RawColumn], dict[str, RawColumn]]:
    """Cut the columns, keyed by `cells.key`, down to the rows that `id` and `rows` choose.

    Also return the columns of the patients whom `rows` excludes, as opposed to their other visits.
    """
    columns = dict(columns)
    arm = columns[cells.key(keys.arm)]
    everywhere = pd.Series(True, index=arm.values.index)
    if not keys.id:
        passes = keys.row_filter.passes(columns, notes) if keys.row_filter else everywhere
        notes.leave_out("does not pass `rows`", passes.index[~passes])
        columns = read_blanks(columns, passes, keys, notes)
        failing = _is_due(columns, passes, None, keys) & ~passes
        return _rows(columns, passes.index[passes]), _rows(columns, passes.index[failing])

    patient = patients_of([columns[cells.key(name)] for name in keys.id])
    varying = {}
    for name in (keys.arm, *keys.baseline):
        column = columns[cells.key(name)]
        stated = _stated(column, keys.missing_in(name) if column is not arm else [])
        if clash := _clash(column.rows(stated), patient):
            varying[column.name] = clash
        else:
            columns[cells.key(name)] = _fill_within_patient(column, stated, patient)
    if arm.name in varying:
        raise InputError(
            f"{varying[arm.name]}, but a patient has one arm. Correct it. If patient numbers restart at each "
            "site, give both columns in `id`. For one period of a crossover trial, use `rows` without `id`."
        )

    passes = keys.row_filter.passes(columns, notes) if keys.row_filter else everywhere
    columns = read_blanks(columns, passes, keys, notes)
    due = _is_due(columns, passes, patient, keys)
    if joined := join_intervals(columns, patient[passes].dropna(), keys, notes):
        varying, ends = {}, joined[cells.key(keys.arm)].values.index
        passes = passes & (passes.index.isin(ends) | ~patient.isin(patient[ends]))
        for key, column in joined.items():
            values = columns[key].values.mask(passes.index.isin(ends), column.values)
            columns[key] = replace(column, values=values)
    outcome, missing = columns[cells.key(keys.outcome)], keys.missing
    if keys.status:
        missing, _ = missing_in_each(outcome, columns[cells.key(keys.status)], missing)
    measured = passes & passes.index.isin(_stated(outcome, missing))
    _check_one_each(patient[measured], keys.id, outcome)
    # A patient without an outcome keeps a row too, to be counted among their arm's losses.
    preference = measured.astype(int) + passes + due
    chosen = pd.Index(preference.groupby(patient).idxmax().sort_values())
    notes.leave_out("no `id`", patient.index[patient.isna()])
    notes.leave_out("another row of the same patient", patient.dropna().index.difference(chosen))
    absent = (~passes[chosen]).sum()
    lacking = f", of whom {absent:,} with no row that passes `rows` count as having no outcome"
    notes.facts.append(
        f"By {cells.listing(keys.id)} there are {len(chosen):,} patients{lacking if absent else ''}."
    )
    for name, clash in varying.items():
        _check_varying(columns[cells.key(name)].rows(patient.index[measured]), clash, notes)
    excluded = _rows(columns, chosen[(due & ~passes)[chosen]])
    columns[cells.key(keys.outcome)] = replace(outcome, values=outcome.values.where(passes, ""))
    if keys.status:
        status = columns[cells.key(keys.status)]
        columns[cells.key(keys.status)] = replace(status, values=status.values.where(passes, ""))
    return _rows(columns, chosen), excluded


def by_patient(column: RawColumn, columns: Mapping[str, RawColumn], keys: TableKeys) -> RawColumn:
    """Give all of a patient's rows the one value that any of them states."""
    if not keys.id:
        return column
    patient, stated = patients_of([columns[cells.key(name)] for name in keys.id]), _stated(column, [])
    if clash := _clash(column.rows(stated), patient):
        raise InputError(
            f"{clash}, but it can have one value a patient. Empty the rows where it does not hold."
        )
    return _fill_within_patient(column, stated, patient)


def _rows(columns: Mapping[str, RawColumn], rows: "pd.Index") -> dict[str, RawColumn]:
    return {key: column.rows(rows) for key, column in columns.items()}


def _is_due(
    columns: Mapping[str, RawColumn], passes: "pd.Series[bool]", patient: "pd.Series | None", keys: TableKeys
) -> "pd.Series[bool]":
    """Say whether each row is of the visit or parameter that `rows` picks, whatever else it tests."""
    due = pd.Series(True, index=passes.index)
    if not keys.row_filter:
        return due
    arm, baseline = columns[cells.key(keys.arm)], [columns[cells.key(name)] for name in keys.baseline]
    results = {cells.key(name) for name in (keys.arm, keys.outcome, keys.status)}
    others = [column for key, column in columns.items() if key not in results]
    is_long = patient is None and repeating_patient(others, arm, baseline) is not None
    for key in set(map(cells.key, keys.row_filter.columns)) - results:
        column = columns[key]
        if patient is None:
            is_occasion = is_long or names.suggests(column.name, names.OCCASION)
        else:
            is_occasion = column.values.groupby(patient).nunique().max() > 1
        if is_occasion:
            due &= column.values.isin(column.values[passes])
    return due


def patients_of(identifiers: Sequence[RawColumn]) -> "pd.Series":
    """Return each row's patient, if it names one. As identifiers, 1.1 and 1.10 differ."""
    parts = [
        column.values[_stated(column, [])].map(lambda c: c.upper() if isinstance(c, str) else cells.spell(c))
        for column in identifiers
    ]
    joined = parts[0].astype(object)
    for part in parts[1:]:
        joined = joined + ", " + part.astype(object)
    return joined.reindex(identifiers[0].values.index)


def _stated(column: RawColumn, missing: Sequence[str]) -> "pd.Index":
    """Return the rows on which the column has a value."""
    return column.values.index[column.without(column.missing_marks() + column.matching(missing)).present]


def _clash(column: RawColumn, patient: "pd.Series") -> str | None:
    """Describe the first patient whose rows disagree, if there is one."""
    levels = pd.Series(column.with_distinct_labels().labels().codes, index=column.values.index)
    whose = patient[levels.index]
    differs = whose.notna() & (levels != levels.groupby(whose).transform("first"))
    if not differs.any():
        return None
    row = differs.index[differs][0]
    first = whose.index[whose == whose[row]][0]
    one, other = (f"{cells.show(column.label(column.values[at]))} in row {at}" for at in (first, row))
    return f"for the patient {cells.show(whose[row])}, {column.name!r} is {one} and {other}"


def _fill_within_patient(column: RawColumn, stated: "pd.Index", patient: "pd.Series") -> RawColumn:
    """Copy what one row says of a patient to all their rows."""
    known = patient.map(column.values[stated].groupby(patient[stated]).first()).astype(object)
    return replace(column, values=known.where(known.notna(), column.values))


def _check_one_each(patient: "pd.Series", identifiers: Sequence[str], outcome: RawColumn) -> None:
    """Refuse rows with an outcome whose `patient` is missing or repeated."""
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


def _check_varying(column: RawColumn, clash: str, notes: ReadingNotes) -> None:
    """Warn that a covariate which varies within a patient is read from the outcome's row, or refuse it."""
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


def repeating_patient(
    candidates: Sequence[RawColumn], arm: RawColumn, covariates: Sequence[RawColumn]
) -> str | None:
    """Return a warning if one of the candidates looks like a patient's identifier and repeats."""
    traits = pd.DataFrame({column.name: _known(column) for column in (arm, *covariates)})
    sites = [_known(column) for column in candidates if names.suggests(column.name, names.PLACE_CODE)]
    found = []
    for column in candidates:
        who = _known(column).dropna()
        repeated = who[who.duplicated(keep=False)]
        is_named = names.suggests(column.name, names.PATIENT)
        if repeated.empty or not (is_named or _could_identify(column.name, who, repeated)):
            continue
        variety = traits.loc[repeated.index].groupby(repeated, sort=False).nunique()
        same_arm = (variety.pop(arm.name) == 1).mean() >= _NEARLY_ALL
        same = (variety <= 1).drop(columns=column.name, errors="ignore").mean() >= _NEARLY_ALL
        # A site's patients differ from each other. One patient's rows agree, even on a measurement.
        same_person = len(same) > 0 and (same.all() or (same & (traits.nunique() > _MOST_LEVELS)).any())
        # One sign is enough where the name and the number of repeats speak too, as in a crossover trial.
        is_likely = is_named and repeated.nunique() >= _FEWEST_PATIENTS
        signs_needed = 1 if is_likely and not any(_restarts_at(site, who) for site in sites) else 2
        if int(same_arm) + int(same_person) >= signs_needed:
            found.append((is_named, who.nunique(), column.name, repeated))
    if not found:
        return None
    _, patients, name, repeated = max(found, key=lambda each: each[:2])
    rows = repeated.index[repeated == repeated.iloc[0]]
    return (
        f"{name!r} repeats: {len(traits):,} rows hold {patients:,} different values, and "
        f"{cells.show(repeated.iloc[0])} is in rows {rows[0]} and {rows[1]}. Each row was taken for a "
        f"patient, so the results are wrong if {name!r} is the patient. In that case name it in `id`. "
        + how_to_choose(arm.extract, rows)
    )


def how_to_choose(extract: Extract, rows: "pd.Index") -> str:
    """Advise the user on how to choose among some rows of one patient."""
    table = pd.concat([extract.others, extract.table], axis="columns")
    differing = [str(name) for name in table if table[name][rows].nunique() > 1]
    if not differing:
        return "If a row was entered twice, remove it; otherwise choose one a patient with `rows`."
    advice = "Say in `rows` which row holds the outcome"
    if any("start" in name.casefold() for name in differing):
        advice = f"Intervals that follow each other need only `id` and `status`. Otherwise, {advice.lower()}"
    for name in sorted(differing, key=lambda name: table[name].nunique()):
        if names.suggests(name, names.OCCASION):
            # An empty DTYPE marks ADaM's observed row, beside one that was carried forward.
            value = "" if (table[name][rows] == "").any() else table[name][rows[-1]]
            return f"{advice}, by a test such as {name} == {cells.show(value)}."
    return f"{advice}: these rows differ in {cells.listing(differing)}."


def _known(column: RawColumn) -> "pd.Series":
    return column.values.where(column.without(column.missing_marks()).present)


def _restarts_at(site: "pd.Series", who: "pd.Series") -> bool:
    """Say whether a number repeats only between sites, each of which counts its own patients."""
    return not pd.DataFrame({"site": site[who.index], "who": who}).duplicated().any()


def _could_identify(name: str, who: "pd.Series", repeated: "pd.Series") -> bool:
    many = repeated.nunique() >= _FEWEST_PATIENTS and len(repeated) > len(who) / 2
    return many and not any(names.suggests(name, each) for each in (names.STRATUM, names.REGIMEN))
