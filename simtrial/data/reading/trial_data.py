"""Clean a user's table into a trial's records, once, and keep the result."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from simtrial.data.coding import NO_COVARIATE
from simtrial.data.reading import cells, names, plausibility
from simtrial.data.reading.account import write_account
from simtrial.data.reading.arms import final_arms, read_arms
from simtrial.data.reading.clusters import check_clusters
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.covariates import check_width, read_covariate
from simtrial.data.reading.exposure import check_exposure, read_exposure
from simtrial.data.reading.extract import Extract, ReadingNotes
from simtrial.data.reading.follow_up import check_horizon
from simtrial.data.reading.formats import content_hash, read_file, read_frame
from simtrial.data.reading.keys import TableKeys
from simtrial.data.reading.levels import level_numbers, read_levels
from simtrial.data.reading.losses import check_losses
from simtrial.data.reading.outcome import check_type, read_outcome
from simtrial.data.reading.patients import one_row_per_patient, repeating_patient
from simtrial.data.reading.second_arm import with_second_arms
from simtrial.data.reading.status import check_unnamed_status, read_times
from simtrial.data.reading.strata import check_balance, read_strata
from simtrial.data.reading.times import refuse_dates
from simtrial.data.reading.visits import note_visits, read_visits, schedule, without_repeats
from simtrial.data.table import Account, PatientTable
from simtrial.data.visit import Visit
from simtrial.errors import InputError
from simtrial.outcomes import Outcome, SurvivalOutcome, kind_seen_in
from simtrial.stats.arrays import Floats


class Reading(NamedTuple):
    records: PatientTable
    account: Account
    kind: Outcome
    control_doubt: str | None
    visits: tuple[Visit, ...] = ()


class TrialData(TableKeys):
    """A table with the patients of a randomized trial."""

    def control_doubt(self) -> str | None:
        return self.reading.control_doubt

    def outcome_kind(self) -> Outcome:
        return self.reading.kind

    def visit_schedule(self) -> tuple[Visit, ...]:
        return self.reading.visits

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        self._forget()

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        if update:
            copy._forget()
        return copy

    def _forget(self) -> None:
        """Drop what was read or fitted, which must not outlive the options that it came from."""
        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(self)[name]

    @cached_property
    def reading(self) -> Reading:
        """Read the table and keep it on the instance, so that it reaches workers that cannot see the file."""
        source = self.file.name if self.file else "the DataFrame"
        notes = ReadingNotes()
        try:
            extract, sha256 = self._extract(notes)
            records, survival = clean(extract, self, notes)
            kind = survival or self._kind_of(records.outcome)
            visits = schedule(notes.visits, records, kind, self.visits_at)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error.__cause__
        account = write_account(records, notes, self, source=source, sha256=sha256, kind=kind)
        return Reading(
            records=records, account=account, kind=kind, control_doubt=notes.control_doubt, visits=visits
        )

    def _kind_of(self, outcomes: Floats) -> Outcome:
        if not self.stated_kind:
            return kind_seen_in(outcomes)
        kind = Outcome.members()[self.stated_kind]
        keys = kind.keys_seen_in(outcomes, level_numbers(self.levels or []))
        return kind.model_validate(keys | ({"utilities": self.utilities} if self.utilities else {}))

    def _extract(self, notes: ReadingNotes) -> tuple[Extract, str]:
        wanted = self.wanted
        if self.file:
            return read_file(self.file, wanted, encoding=self.encoding, sheet=self.sheet, notes=notes)
        assert self.data is not None
        extract = read_frame(self.data, wanted)
        return extract, content_hash(extract.table)


def clean(
    extract: Extract, keys: TableKeys, notes: ReadingNotes
) -> tuple[PatientTable, SurvivalOutcome | None]:
    """Return the records and, for a time to an event, its kind in the unit that was found."""
    if extract.table.empty:
        raise InputError("it has column names, but no rows below them. Give a row for each patient.")
    extract = _without_units_row(extract, keys, notes)
    columns = {
        cells.key(name): RawColumn(str(name), values, extract, keys.decimal)
        for table in (extract.others, extract.table)
        for name, values in table.items()
    }
    every_row = columns
    columns, excluded = one_row_per_patient(columns, keys, notes)
    arm, baseline = columns[cells.key(keys.arm)], [columns[cells.key(name)] for name in keys.baseline]
    check_width(baseline, [*keys.categorical, *keys.strata])
    repeats = None if keys.id else repeating_patient(list(_others(columns, keys).values()), arm, baseline)
    if repeats:
        notes.warnings.append(repeats)
    try:
        return _records(columns, every_row, excluded, bool(repeats), keys, notes)
    except InputError as error:
        # Several rows for a patient are often the cause behind another fault.
        raise InputError(f"{error} Also, {repeats}" if repeats else str(error)) from None


def _without_units_row(extract: Extract, keys: TableKeys, notes: ReadingNotes) -> Extract:
    """Take a first row that has no patient, and words for an outcome, for the columns' labels."""
    first = {cells.key(name): cell for name, cell in extract.table.iloc[0].items()}
    label = first[cells.key(keys.outcome)]
    is_patient = any(first[cells.key(name)] != "" for name in (keys.arm, *keys.id))
    if is_patient or label == "" or cells.marks_that_fit(label) or len(extract.table) == 1:
        return extract
    notes.leave_out("units or other notes below the header", extract.table.index[:1])
    labels = {keys.outcome: str(label)} | extract.variable_labels
    return replace(
        extract, table=extract.table.iloc[1:], others=extract.others.iloc[1:], variable_labels=labels
    )


def _others(columns: Mapping[str, RawColumn], keys: TableKeys) -> dict[str, RawColumn]:
    return {key: column for key, column in columns.items() if column.name not in (keys.arm, keys.outcome)}


def _records(
    columns: Mapping[str, RawColumn],
    every_row: Mapping[str, RawColumn],
    excluded: Mapping[str, RawColumn],
    has_repeats: bool,
    keys: TableKeys,
    notes: ReadingNotes,
) -> tuple[PatientTable, SurvivalOutcome | None]:
    offered, rest = read_arms(columns[cells.key(keys.arm)], keys.arms, notes), _others(columns, keys)
    outcome, censored, survival = columns[cells.key(keys.outcome)].rows(offered.index), None, None
    if not keys.start:
        refuse_dates(outcome, rest.values())
    if keys.status:
        outcomes, censored, per = read_times(outcome, rest, keys, notes)
        survival = keys.survival(per)
    elif keys.levels:
        outcomes = read_levels(outcome, keys.levels, keys.missing, notes)
    else:
        outcomes = read_outcome(outcome, keys.event, keys.missing, notes)
        check_type(keys, outcomes)
    exposure = None
    if keys.exposure:
        exposure = read_exposure(rest.pop(cells.key(keys.exposure)), outcomes, notes) / keys.exposure_unit
        outcomes = outcomes[exposure.index]
    arms = final_arms(keys.arm, offered, outcomes.index, keys.arms is not None, notes)
    # Whom `rows` excludes for another reason than the visit is no dropout.
    is_due = offered.isin(arms.categories) & ~offered.index.isin(excluded[cells.key(keys.arm)].values.index)
    readings = read_visits(every_row, offered.index[is_due], outcome.rows(outcomes.index), keys, notes)
    if len(unfinished := readings.dropna(how="all").index.difference(outcomes.index)):
        outcomes = outcomes.reindex(outcomes.index.append(unfinished))
        arms = pd.Categorical(offered[outcomes.index]).set_categories(arms.categories)
    plausibility.check_hidden_rows(outcomes.index, outcome.extract.hidden_rows, notes)
    rest = {key: column.rows(outcomes.index) for key, column in rest.items()}
    if not keys.status:
        known = outcomes.dropna()
        check_unnamed_status(keys, known, [each.rows(known.index) for each in rest.values()], notes)
    groups = [column for column in rest.values() if column.name != keys.status]
    check_clusters(pd.Series(arms.codes, index=outcomes.index), groups, has_repeats, notes)
    categorical = {cells.key(name) for name in [*keys.categorical, *keys.strata]}
    covariates = {
        name: read_covariate(
            rest.pop(cells.key(name)), cells.key(name) in categorical, keys.missing_in(name), notes
        )
        for name in keys.baseline
    }
    same = pd.DataFrame(covariates | {keys.outcome: outcomes.to_numpy()}).set_axis(outcomes.index)
    readings = without_repeats(readings.reindex(outcomes.index), same, notes)
    note_visits(readings, unfinished, notes)
    unread = offered[offered.index.difference(outcomes.index)].value_counts()
    records = PatientTable(
        arms=tuple(arms.categories),
        covariates=pd.DataFrame(covariates or {NO_COVARIATE: np.zeros(len(outcomes))}),
        arm=arms.codes.astype(np.int64),
        outcome=np.array(outcomes, dtype=np.float64),
        censored=None if censored is None else np.array(censored, dtype=bool),
        exposure=None if exposure is None else np.array(exposure, dtype=np.float64),
        without_outcome=tuple(int(unread.get(name, 0)) for name in arms.categories),
        readings=readings.to_numpy() if readings.shape[1] else None,
    )
    if keys.second_arm:
        records = with_second_arms(records, outcomes.index, every_row, keys, notes)
    check_losses(records, outcomes.index, columns, excluded, keys, notes)
    if keys.strata:
        records = _stratified(records, outcomes.index, keys, notes)
    records, finished = records.split(), outcomes.dropna().index
    rest = {key: column.rows(finished) for key, column in rest.items()}
    if keys.status:
        check_horizon(records, survival, notes)
    elif not (keys.exposure or keys.levels):
        check_exposure(records, keys.outcome, keys.outcome_type, list(rest.values()), notes)
    possible_strata = [column for column in rest.values() if names.suggests(column.name, names.STRATUM)]
    check_balance(records, {column.name: pd.Series(column.labels()) for column in possible_strata}, notes)
    plausibility.check_outcome_leakage(records, notes)
    return records, survival


def _stratified(
    records: PatientTable, rows: "pd.Index", keys: TableKeys, notes: ReadingNotes
) -> PatientTable:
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
