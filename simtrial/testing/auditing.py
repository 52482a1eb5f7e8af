"""Audits stored event logs, a trial at a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from simtrial.errors import InputError
from simtrial.results.logs import LABELS
from simtrial.results.stored import Results, load, logged_trials, logs_of
from simtrial.testing.calibration import Calibration
from simtrial.testing.log_rules import COLUMNS, Log, faults_against, faults_in


@dataclass(frozen=True)
class Finding:
    """A rule that a log breaks. There is one for each rule and trial, and it describes the first breach."""

    name: str
    detail: str
    trial: dict[str, Any]
    """Its `variant`, `policy`, `replicate` and `fold`, as far as they apply."""

    def __str__(self) -> str:
        labels = ", ".join(f"{name} {label}" for name, label in self.trial.items())
        return f"{self.name} ({labels}): {self.detail}"


def audit(source: Results | str | Path | pd.DataFrame, *, patients: int | None = None) -> list[Finding]:
    """What is wrong in a run's results, its folder, or a DataFrame of events. Empty if nothing is.

    Results bring their study's limits and their `trials` table. With a DataFrame, give `patients`.
    """
    if isinstance(source, str | Path):
        source = load(source)
    if isinstance(source, Results):
        trials = logs_of(source)
        studies = {variant["name"]: variant["study"] for variant in source.manifest["variants"]}
        rows = {_key(row): row for row in logged_trials(source).to_dict("records")}
    elif isinstance(source, pd.DataFrame):
        trials, studies, rows = _split(source), {}, {}
    else:
        raise InputError("audit needs results, their folder, or a DataFrame of events.")
    findings = []
    pools: dict[tuple[tuple[str, Any], ...], Calibration] = defaultdict(Calibration)
    for labels, events in trials:
        log = Log(events)
        study = studies.get(labels.get("variant"), {}) | ({} if patients is None else {"patients": patients})
        faults = [*faults_in(log), *faults_against(log, study, rows.pop(_key(labels), None))]
        findings += [Finding(name, detail, labels) for name, detail in faults]
        # Policies, variants and folds share their coins, so only replicates are independent evidence.
        pool = pools[tuple(item for item in labels.items() if item[0] != "replicate")]
        pool.add(log, arms_are_drawn="fold" not in labels)
    for key, pool in pools.items():
        findings += [Finding("miscalibrated", detail, dict(key)) for detail in pool.faults()]
    lost = "The trials table has this trial, and the log has not."
    return findings + [Finding("table-disagrees", lost, dict(key)) for key in rows]


def _key(row: dict[Any, Any]) -> tuple[tuple[str, Any], ...]:
    return tuple((name, row[name]) for name in LABELS if name in row)


def _split(events: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pa.Table]]:
    if missing := [name for name in COLUMNS.names if name not in events.columns]:
        raise InputError(f"the log has no column {missing[0]!r}. Give a table like `results.events`.")
    if events.empty:
        raise InputError("the log has no rows, so there is nothing to audit. Give whole trials.")
    labels = [name for name in LABELS if name in events.columns]
    columns = events[[*labels, *COLUMNS.names]]
    for _, trial in (
        columns.groupby(labels, sort=False, dropna=False, observed=True) if labels else [((), columns)]
    ):
        try:
            table = pa.table({each.name: pa.array(trial[each.name]).cast(each.type) for each in COLUMNS})
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(
                f"the log cannot be read ({error}). Give a table like `results.events`."
            ) from None
        yield {name: trial[name].head(1).tolist()[0] for name in labels}, table
