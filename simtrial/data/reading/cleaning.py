"""From the cells of a table to a trial's records."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names, suspicions
from simtrial.data.reading.arms import read_arms, settle_arms
from simtrial.data.reading.balance import check_balance
from simtrial.data.reading.censoring import check_unnamed_status
from simtrial.data.reading.column import Column
from simtrial.data.reading.covariates import read_covariate
from simtrial.data.reading.extract import Extract, Notes
from simtrial.data.reading.follow_up import check_horizon
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.outcome import check_type, read_outcome
from simtrial.data.reading.patients import one_row_each
from simtrial.data.reading.repeats import repeating_patient
from simtrial.data.reading.status import read_times
from simtrial.data.reading.strata import read_strata
from simtrial.data.table import Records
from simtrial.errors import InputError


def clean(extract: Extract, keys: TableKeys, notes: Notes) -> Records:
    if extract.table.empty:
        raise InputError("it has column names, but no rows below them. Give a row for each patient.")
    columns = {
        cells.key(name): Column(str(name), values, extract, keys.decimal)
        for table in (extract.others, extract.table)
        for name, values in table.items()
    }
    columns = one_row_each(columns, keys, notes)
    arm, outcome = (columns.pop(cells.key(name)) for name in (keys.arm, keys.outcome))
    baseline = [columns[cells.key(name)] for name in keys.baseline]
    repeats = None if keys.id else repeating_patient(list(columns.values()), arm, baseline)
    if repeats:
        notes.warnings.append(repeats)
    try:
        return _records(arm, outcome, columns, keys, notes)
    except InputError as error:
        # Several rows for a patient are often the cause behind another fault.
        raise InputError(f"{error} Also, {repeats}" if repeats else str(error)) from None


def _records(
    arm: Column, outcome: Column, rest: Mapping[str, Column], keys: TableKeys, notes: Notes
) -> Records:
    offered = read_arms(arm, keys.arms, notes)
    suspicions.check_lost_arms(arm, outcome, notes)
    outcome, censored = outcome.rows(offered.index), None
    if keys.status:
        status = rest[cells.key(keys.status)].rows(offered.index)
        outcomes, censored = read_times(outcome, status, keys, notes)
    else:
        outcomes = read_outcome(outcome, keys.event, keys.missing, notes)
        check_type(keys.outcome, outcomes, keys.outcome_type)
    arms = settle_arms(keys.arm, offered, outcomes.index, keys.arms is not None, notes)
    suspicions.check_hidden_rows(outcomes.index, outcome.extract.hidden_rows, notes)
    rest = {key: column.rows(outcomes.index) for key, column in rest.items()}
    if not keys.status:
        check_unnamed_status(keys, outcomes, list(rest.values()), notes)
    categorical = {cells.key(name) for name in [*keys.categorical, *keys.strata]}
    covariates = {
        name: read_covariate(
            rest.pop(cells.key(name)), cells.key(name) in categorical, keys.missing_in(name), notes
        )
        for name in keys.baseline
    }
    records = Records(
        arms=tuple(arms.categories),
        covariates=pd.DataFrame(covariates),
        arm=arms.codes.astype(np.int64),
        outcome=np.array(outcomes, dtype=np.float64),
        censored=None if censored is None else np.array(censored, dtype=bool),
    )
    if keys.strata:
        records = _stratified(records, outcomes.index, keys, notes)
    if keys.status:
        check_horizon(records, keys.survival, notes)
    possible_strata = [column for column in rest.values() if names.suggests(column.name, names.STRATUM)]
    check_balance(records, {column.name: pd.Series(column.labels()) for column in possible_strata}, notes)
    suspicions.check_leaks(records, notes)
    return records


def _stratified(records: Records, rows: "pd.Index", keys: TableKeys, notes: Notes) -> Records:
    factors = keys.stratum_columns
    strata = read_strata(records.covariates[factors], records.arm, records.arms, rows)
    notes.facts.append(
        f"The allocation may differ between the {strata.max() + 1} strata of {cells.listing(factors)}, so "
        "each arm's mean weights the strata by their shares of all patients."
    )
    if added := keys.baseline[len(keys.covariates) :]:
        notes.facts.append(
            f"The covariates include {cells.listing(added)} from `strata`, so that no rule takes a "
            "difference between strata for one between arms."
        )
    return replace(records, strata=strata)
