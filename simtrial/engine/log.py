"""The event log: one flat row an event."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simtrial.engine.clock import TICKS_A_DAY, Clock
from simtrial.engine.patients import Patient

_DETAIL_TYPES = {
    "reason": pa.string(),
    "arm": pa.string(),
    "outcome": pa.float64(),
    "estimate": pa.float64(),
    "lower": pa.float64(),
    "upper": pa.float64(),
    "enroll_probability": pa.float64(),
    "arm_probability": pa.float64(),
    "outcomes_known": pa.int64(),
}
# Each event's details, in the order that `add` takes them.
_DETAILS = {
    "arrived": (),
    "screening_started": (),
    "screened": ("enroll_probability", "estimate", "lower", "upper", "outcomes_known"),
    "excluded": ("reason",),
    "randomized": ("arm", "arm_probability"),
    "outcome": ("arm", "outcome"),
    "dropped_out": ("arm",),
    "model_updated": ("outcomes_known",),
    "enrollment_closed": ("reason",),
}


class EventLog:
    """Kept as flat lists of just the cells that are filled: this is the engine's hottest path."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._cells: list[Any] = []
        self._details: dict[str, list[Any]] = {event: [] for event in _DETAILS}

    def add(self, event: str, patient: Patient | None, *details: object) -> None:
        self._cells += (self._clock.now, event, patient and patient.number)
        self._details[event] += details

    def table(self, sites: list[str], covariates: pd.DataFrame, types: dict[str, pa.DataType]) -> pa.Table:
        """`sites` and `covariates` have a row for each arrival. Each name in `types` gets a column."""
        events, patients = pa.array(self._cells[1::3], pa.string()), pa.array(self._cells[2::3], pa.int64())
        kinds = pc.index_in(events, pa.array(list(_DETAILS))).to_numpy()
        rows = {event: np.flatnonzero(kinds == kind) for kind, event in enumerate(_DETAILS)}

        def spread(cells: pa.Array, on: list[str]) -> pa.Array:
            positions = np.full(len(events), -1)
            positions[np.concatenate([rows[event] for event in on])] = np.arange(len(cells))
            return cells.take(pa.array(positions, mask=positions < 0))

        columns = {
            "sequence": np.arange(len(events)),
            "time": np.array(self._cells[::3], dtype=float) / TICKS_A_DAY,
            "event": events,
            "patient": patients,
            "site": pa.array(sites, pa.string()).take(patients),
        }
        for name, kind in _DETAIL_TYPES.items():
            having = {event: names for event, names in _DETAILS.items() if name in names}
            cells = [self._details[event][names.index(name) :: len(names)] for event, names in having.items()]
            columns[name] = spread(pa.concat_arrays([pa.array(each, kind) for each in cells]), list(having))
        for name, kind in types.items():
            known = pa.array(covariates[name]) if name in covariates.columns else pa.nulls(len(sites))
            columns[f"x_{name}"] = spread(known.cast(kind), ["arrived"])
        return pa.table(columns)
