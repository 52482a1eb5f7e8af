"""The event log: one flat row an event."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simtrial.contracts import Decision
from simtrial.engine.clock import Clock
from simtrial.engine.patients import Patient

_COLUMNS = pa.schema(
    {
        "time": pa.float64(),
        "event": pa.string(),
        "patient": pa.int64(),
        "site": pa.string(),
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
)
_NO_DECISION = (None, None, None, None)


class EventLog:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # Row after row in one flat list: a tuple for each would keep the garbage collector busy.
        self._cells: list[Any] = []

    def add(
        self,
        event: str,
        patient: Patient | None = None,
        *,
        reason: str | None = None,
        arm: str | None = None,
        outcome: float | None = None,
        decision: Decision | None = None,
        arm_probability: float | None = None,
        outcomes_known: int | None = None,
    ) -> None:
        number, site = (None, None) if patient is None else (patient.number, patient.site.name)
        probability, estimate, lower, upper = _NO_DECISION if decision is None else decision[:4]
        self._cells += (
            self._clock.day, event, number, site, reason, arm, outcome,
            estimate, lower, upper, probability, arm_probability, outcomes_known,
        )  # fmt: skip

    def table(self, covariates: pd.DataFrame, types: dict[str, pa.DataType]) -> pa.Table:
        """The log, with `covariates` on the `arrived` rows, in a column for each name in `types`."""
        width = len(_COLUMNS)
        columns = {f.name: pa.array(self._cells[n::width], f.type) for n, f in enumerate(_COLUMNS)}
        count = len(columns["time"])
        arrived = pc.equal(columns["event"], "arrived").to_numpy(zero_copy_only=False)
        rows = pa.array(np.cumsum(arrived) - 1, mask=~arrived)
        for name, kind in types.items():
            known = name in covariates.columns
            columns[f"x_{name}"] = (
                pa.array(covariates[name]).cast(kind).take(rows) if known else pa.nulls(count, kind)
            )
        return pa.table({"sequence": np.arange(count)} | columns)
