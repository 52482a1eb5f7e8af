"""Audits stored event logs: each trial by itself, and the calibration of their probabilities together."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simtrial.contracts import Flags, Floats
from simtrial.errors import InputError
from simtrial.parsing.formula import Formula
from simtrial.parsing.parameters import in_force
from simtrial.results.claims import own_eligibility
from simtrial.results.logs import LABELS
from simtrial.results.stored import Results, load, logged_trials, logs_of
from simtrial.testing.log_rules import (
    COLUMNS,
    LogColumns,
    faults_against,
    faults_in,
    faults_in_eligibility,
    faults_in_visits,
)
from simtrial.testing.stage_rules import covariates_of, faults_in_second_stage


@dataclass(frozen=True)
class AuditFinding:
    """Describes the first place where one trial's log breaks one rule."""

    name: str
    detail: str
    trial: dict[str, Any]
    """The trial is known by its `variant`, `policy`, `replicate` and `fold`, as far as they apply."""

    def __str__(self) -> str:
        labels = ", ".join(f"{name} {label}" for name, label in self.trial.items())
        return f"{self.name} ({labels}): {self.detail}"


def audit(source: Results | str | Path | pd.DataFrame, *, patients: int | None = None) -> list[AuditFinding]:
    """Return the faults in a run's results, its folder or a DataFrame of events. A sound log has none.

    Results bring their study's limits and their `trials` table. With a DataFrame, give `patients`.
    """
    if isinstance(source, str | Path):
        source = load(source)
    if isinstance(source, Results):
        trials = logs_of(source)
        variants = {variant["name"]: variant for variant in source.manifest["variants"]}
        rows = {_key(row): row for row in logged_trials(source).to_dict("records")}
    elif isinstance(source, pd.DataFrame):
        trials, variants, rows = _split(source), {}, {}
    else:
        raise InputError("audit needs results, their folder, or a DataFrame of events.")
    findings = []
    pools: dict[tuple[tuple[str, Any], ...], Calibration] = defaultdict(Calibration)
    for labels, events in trials:
        log, variant = LogColumns(events), variants.get(labels.get("variant"), {})
        study = variant.get("study", {}) | ({} if patients is None else {"patients": patients})
        faults = [*faults_in(log), *faults_against(log, study, rows.pop(_key(labels), None))]
        if variant.get("visits"):
            faults += faults_in_visits(log, variant["visits"])
        faults += faults_in_second_stage(log, events, variant) if variant else ()
        if test := own_eligibility(variant, labels.get("policy", "")):
            faults += faults_in_eligibility(log, _passing(test, events, variant, log))
        faults += [
            ("hidden-in-log", f"The log has values of the hidden covariate {name!r}.")
            for name in variant.get("hidden", ())
            if f"x_{name}" in events.column_names and events[f"x_{name}"].null_count < len(events)
        ]
        findings += [AuditFinding(name, detail, labels) for name, detail in faults]
        # Policies, variants and folds share their coins, so only replicates are independent evidence.
        pool = pools[tuple(item for item in labels.items() if item[0] != "replicate")]
        pool.add(log, arms_are_drawn="fold" not in labels)
    for key, pool in pools.items():
        findings += [AuditFinding("miscalibrated", detail, dict(key)) for detail in pool.faults()]
    lost = "The trials table has this trial, and the log has not."
    return findings + [AuditFinding("table-disagrees", lost, dict(key)) for key in rows]


def _passing(test: str, events: pa.Table, variant: dict[str, Any], log: LogColumns) -> list[float]:
    """Return the patients who pass a design's own test, of those whom its policy saw."""
    with in_force(variant["study"].get("parameters", {})):
        formula = Formula(test)
    covariates = covariates_of(log.patient[log.was_judged], events, variant)
    covariates = covariates.dropna(subset=list(formula.names))
    return list(covariates.index[formula(covariates) == 1])


def _key(row: dict[Any, Any]) -> tuple[tuple[str, Any], ...]:
    return tuple((name, row[name]) for name in LABELS if name in row)


def _split(events: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pa.Table]]:
    if missing := [name for name in COLUMNS.names if name not in events.columns]:
        raise InputError(f"the log has no column {missing[0]!r}. Give a table like `results.events`.")
    if events.empty:
        raise InputError("the log has no rows, so there is nothing to audit. Give whole trials.")
    labels = [name for name in LABELS if name in events.columns]
    # A log of release 1 has no stage.
    schema = COLUMNS.append(pa.field("stage", pa.float64())) if "stage" in events.columns else COLUMNS
    columns = events[[*labels, *schema.names]]
    for _, trial in (
        columns.groupby(labels, sort=False, dropna=False, observed=True) if labels else [((), columns)]
    ):
        try:
            table = pa.table({each.name: pa.array(trial[each.name]).cast(each.type) for each in schema})
        except (ValueError, TypeError, NotImplementedError) as error:
            raise InputError(
                f"the log cannot be read ({error}). Give a table like `results.events`."
            ) from None
        yield {name: trial[name].head(1).tolist()[0] for name in labels}, table


# Probabilities are binned, since errors in opposite directions would cancel in a single total.
BINS = 5
# Bernstein's bound on a bin's chance of false alarm is 2·exp(−25), or 3 in 10¹¹.
TAIL_EXPONENT = 25.0


class Calibration:
    """Tests whether offers and arms occur as often as their logged probabilities say, over replicates."""

    def __init__(self) -> None:
        self._offers, self._assignments = _CalibrationBins(), _CalibrationBins()
        self._arms: dict[str, None] = {}
        self._second_arms: Counter[str | None] = Counter()

    def add(self, log: LogColumns, *, arms_are_drawn: bool) -> None:
        judged = log.follows_screening
        self._offers.add(log.enroll_probability[log.previous[judged]], ~log.at("policy")[judged])
        self._second_arms.update(log.second_arms)
        self._arms |= dict.fromkeys(log.arms)
        if arms_are_drawn and self._arms:
            first, randomized = next(iter(self._arms)), log.at("randomized")
            on_first = log.arm[randomized] == (log.arms.index(first) if first in log.arms else -2)
            chances = log.arm_probability[randomized]
            self._assignments.add(np.where(on_first, chances, 1 - chances), on_first)

    def faults(self) -> Iterator[str]:
        yield from self._offers.worst("were offered a place")
        for arm, count in self._second_arms.items():
            bins, total = _CalibrationBins(), self._second_arms.total()
            bins.add(np.full(total, 1 / max(len(self._second_arms), 2)), np.arange(total) < count)
            yield from bins.worst(f"were given {arm!r} second")
        # The log holds the chance of the arm given, which fixes the others' only if there is one other.
        if len(self._arms) <= 2:
            yield from self._assignments.worst(f"were given {next(iter(self._arms), None)!r}")


class _CalibrationBins:
    """Sums the observed count, the expected count and the variance in each bin of probability."""

    def __init__(self) -> None:
        self._sums = np.zeros((3, BINS))

    def add(self, chances: Floats, happened: Flags) -> None:
        is_random = (chances > 0) & (chances < 1)
        chances, happened = chances[is_random], happened[is_random]
        bins = (chances * BINS).astype(int)
        self._sums += [np.bincount(bins, each, BINS) for each in (happened, chances, chances * (1 - chances))]

    def worst(self, what: str) -> Iterator[str]:
        observed, expected, variance = self._sums
        allowed = TAIL_EXPONENT / 3 + np.sqrt(TAIL_EXPONENT**2 / 9 + 2 * TAIL_EXPONENT * variance)
        excess = np.abs(observed - expected) / allowed
        if excess[worst := int(excess.argmax())] > 1:
            yield (
                f"Of the patients with a chance from {worst / BINS:g} to {(worst + 1) / BINS:g}, "
                f"{observed[worst]:.0f} {what}, "
                f"where {expected[worst]:.0f} ± {variance[worst] ** 0.5:.0f} were due."
            )
