"""States the rules that a log must keep at the second randomization."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simtrial.contracts import Floats
from simtrial.contracts.second_stage import FIRST
from simtrial.parsing.formula import Formula
from simtrial.parsing.parameters import in_force
from simtrial.testing.log_rules import Faults, LogColumns


def faults_in_second_stage(log: LogColumns, events: pa.Table, variant: dict[str, Any]) -> Faults:
    """Yield a fault unless all whom the study selects, and no others, were randomized again at that visit."""
    is_again = log.at("randomized again")
    if not (second := variant.get("second")):
        yield from log.first("second-not-due", is_again, "the study has no second stage")
        return
    is_due = pc.equal(log.visit, second["after"]).fill_null(False).to_numpy() & (log.randomization >= 0)
    if second["who"] and is_due.any():
        with in_force(variant["study"].get("parameters", {})):
            who = Formula(second["who"])
        history = _history(log, np.flatnonzero(is_due), events, variant)
        is_known = history[who.columns_used(history)].notna().all(axis=1).to_numpy(bool, copy=True)
        is_known[is_known] = who(history[is_known]) == 1
        is_due[is_due] = is_known
    on_time = is_due[log.previous] & (log.time == log.time[log.previous])
    yield from log.first("second-not-due", is_again & ~on_time, "the patient was not due a second arm")
    is_due[log.previous[is_again]] = False
    yield from log.first("second-missed", is_due, "the patient was due a second arm, and got none")
    is_wrong = is_again & ~np.isclose(log.arm_probability, 1 / len(second["arms"]))
    is_wrong[is_again] |= np.array([arm not in second["arms"] for arm in log.second_arms], dtype=bool)
    yield from log.first("wrong-second-arm", is_wrong, "the arm or its chance is not the study's")


def covariates_of(patients: Floats, events: pa.Table, variant: dict[str, Any]) -> pd.DataFrame:
    """Return these patients' covariates as the log has them, indexed by their numbers."""
    arrivals = events.filter(pc.equal(events["event"], "arrived")).to_pandas().set_index("patient")
    seen = arrivals[arrivals.index.isin(patients) & ~arrivals.index.duplicated()]
    covariates = pd.DataFrame(index=seen.index)
    for name, levels in variant["covariates"].items():
        # The log has a category's levels as text.
        column, known = seen[f"x_{name}"], {str(level).lower(): level for level in levels}
        known |= {str(level): level for level in levels}
        covariates[name] = pd.Categorical(column.map(known), levels) if levels else column.astype(float)
    return covariates


def _history(log: LogColumns, rows: Any, events: pa.Table, variant: dict[str, Any]) -> pd.DataFrame:
    patients = log.patient[rows]
    history = covariates_of(patients, events, variant).reindex(patients)
    for name in (visit["name"] for visit in variant["visits"]):
        is_read = pc.equal(log.visit, name).fill_null(False).to_numpy()
        readings = pd.Series(log.outcome[is_read], log.patient[is_read])
        history[name] = readings[~readings.index.duplicated()].reindex(patients).to_numpy()
    first = [log.arms[arm] for arm in log.arm[log.randomization[rows]]]
    return history.assign(**{FIRST: pd.Categorical(first, variant["arms"])})
