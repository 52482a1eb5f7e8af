"""Write the event log, which has one flat row an event."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simtrial.engine.clock import Clock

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
    "visit": pa.string(),
    "stage": pa.int64(),
}
# Each event's details, in the order that `add` takes them.
_DETAILS = {
    "arrived": (),
    "screening_started": (),
    "screened": ("enroll_probability", "estimate", "lower", "upper", "outcomes_known"),
    "excluded": ("reason",),
    "randomized": ("arm", "arm_probability", "stage"),
    "outcome": ("arm", "outcome"),
    "censored": ("arm", "outcome"),
    "dropped_out": ("arm", "outcome"),
    "model_updated": ("outcomes_known",),
    "enrollment_closed": ("reason",),
    "look": ("reason", "outcomes_known"),
    "arm_dropped": ("arm",),
    "allocation_changed": ("arm", "arm_probability"),
    "eligibility_narrowed": ("reason",),
    "measured": ("arm", "outcome", "visit"),
}
_EVENTS = pa.array(list(_DETAILS))
_CODES = {event: code for code, event in enumerate(_DETAILS)}


class EventLog:
    """The log keeps flat lists of just the cells that are filled, since this is the engine's hottest path."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._rows: list[Any] = []
        self._details: dict[str, list[Any]] = {event: [] for event in _DETAILS}

    def add(self, event: str, patient: int | None, details: tuple[object, ...] = ()) -> None:
        self._rows += self._clock.day, _CODES[event], patient
        if details:
            self._details[event] += details

    def count(self, ending: str) -> int:
        return len(self._details[ending]) // len(_DETAILS[ending])

    def transcript(self, sites: list[str], covariates: Mapping[str, pa.Array]) -> "Transcript":
        return Transcript(
            days=self._rows[::3],
            codes=bytes(self._rows[1::3]),
            patients=self._rows[2::3],
            details=self._details,
            sites=sites,
            covariates=covariates,
        )


class Transcript(NamedTuple):
    """A transcript is a finished trial's log. `sites` and `covariates` have a cell for each arrival."""

    days: list[float]
    codes: bytes
    patients: list[int | None]
    details: Mapping[str, list[Any]]
    sites: list[str]
    covariates: Mapping[str, pa.Array]

    @property
    def rows(self) -> int:
        return len(self.days)


def tabulated(trials: Sequence[Transcript]) -> pa.Table:
    """Join the trials' logs in one table. They share Arrow's fixed costs, which are half of one trial's."""
    sizes = [trial.rows for trial in trials]
    codes = np.frombuffer(b"".join(trial.codes for trial in trials), np.uint8)
    patients = pa.array(_joined(trial.patients for trial in trials), pa.int64())
    earlier_arrivals = np.cumsum([0, *(len(trial.sites) for trial in trials[:-1])])
    sites = pa.array(_joined(trial.sites for trial in trials), pa.string())
    rows = {event: np.flatnonzero(codes == code) for event, code in _CODES.items()}

    @cache
    def positions(*on: str) -> pa.Array:
        filled = np.concatenate([rows[event] for event in on])
        places = np.full(len(codes), -1)
        places[filled] = np.arange(len(filled))
        return pa.array(places, mask=places < 0)

    columns = {
        "sequence": np.concatenate([np.arange(size) for size in sizes]),
        "time": np.concatenate([np.fromiter(trial.days, float, trial.rows) for trial in trials]),
        "event": _EVENTS.take(codes),
        "patient": patients,
        "site": sites.take(pc.add(patients, earlier_arrivals.repeat(sizes))),
    }
    for name, kind in _DETAIL_TYPES.items():
        having = {event: names for event, names in _DETAILS.items() if name in names}
        details = _joined(
            trial.details[event][names.index(name) :: len(names)]
            for event, names in having.items()
            for trial in trials
        )
        columns[name] = pa.array(details, kind).take(positions(*having))
    for name in trials[0].covariates:
        known = pa.concat_arrays([trial.covariates[name] for trial in trials])
        columns[f"x_{name}"] = known.take(positions("arrived"))
    return pa.table(columns)


def _joined(lists: Iterable[list[Any]]) -> list[Any]:
    return reduce(iadd, lists, [])
