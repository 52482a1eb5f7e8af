"""States the rules that one trial's log must keep. They share no code with the engine that they judge."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simtrial.contracts import Flags, Integers
from simtrial.parsing.calendar import DAYS_A_MONTH

_NUMBERS = (
    "sequence",
    "time",
    "patient",
    "outcome",
    "enroll_probability",
    "arm_probability",
    "outcomes_known",
)
COLUMNS = pa.schema(
    dict.fromkeys(_NUMBERS, pa.float64()) | dict.fromkeys(("event", "reason", "arm"), pa.string())
)

_FOLLOWED = ("randomized", "measured", "randomized again")
# Each step of a patient's path, with those that may come just before it. An exclusion goes by its reason.
_FOLLOWS = {
    "arrived": ("nothing",),
    "screening_started": ("arrived",),
    "screened": ("screening_started",),
    "randomized": ("screened",),
    "randomized again": ("measured",),
    "measured": _FOLLOWED,
    "outcome": _FOLLOWED,
    "dropped_out": _FOLLOWED,
    "censored": _FOLLOWED,
    "ineligible": ("screened",),
    "policy": ("screened",),
    "declined": ("screened",),
    "left_queue": ("arrived",),
    "closed": ("arrived", "screening_started", "screened"),
}
_ENDINGS = tuple(_FOLLOWS)[6:]
_ADAPTATIONS = ("arm_dropped", "allocation_changed", "eligibility_narrowed")
_IMPERSONAL = ("model_updated", "enrollment_closed", "look", *_ADAPTATIONS)
_STEPS = [*_FOLLOWS, *_IMPERSONAL, "nothing", "an unknown event"]
_IS_LEGAL = np.array([[before in _FOLLOWS.get(step, ()) for step in _STEPS] for before in _STEPS])
_TOLERANCE = 1e-9
# In days. The clock rounds to a microsecond.
_INSTANT = 1e-10

Faults = Iterator[tuple[str, str]]


class LogColumns:
    """Holds one trial's events as arrays, in sequence. A missing number is NaN."""

    def __init__(self, events: pa.Table) -> None:
        events = events.sort_by("sequence")
        self.site = events["site"].cast(pa.string()) if "site" in events.column_names else None
        self.visit = (
            events["visit"].cast(pa.string())
            if "visit" in events.column_names
            else pa.chunked_array([pa.nulls(len(events), pa.string())])
        )
        stage = events["stage"].cast(pa.float64()).to_numpy() if "stage" in events.column_names else 1.0
        events = events.select(COLUMNS.names).cast(COLUMNS)
        self.sequence, self.time, self.patient, self.outcome = (events[n].to_numpy() for n in _NUMBERS[:4])
        self.enroll_probability, self.arm_probability, self.outcomes_known = (
            events[n].to_numpy() for n in _NUMBERS[4:]
        )
        steps = pc.if_else(pc.equal(events["event"], "excluded"), events["reason"], events["event"])
        self.step = _positions(steps, _STEPS) % len(_STEPS)
        is_again = self.at("randomized") & (stage == 2)
        self.step[is_again] = _STEPS.index("randomized again")
        self.second_arms: list[str | None] = events["arm"].filter(is_again).to_pylist()
        self.arms: list[str] = pc.unique(events["arm"].filter(~is_again)).drop_null().to_pylist()
        self.arm = np.where(is_again, -1, _positions(events["arm"], self.arms))
        self.is_measured = np.isfinite(self.outcome)
        self.closings = np.flatnonzero(self.at("enrollment_closed"))
        self.stop_reason = events["reason"][self.closings[0]].as_py() if len(self.closings) else None
        self.looks = np.flatnonzero(self.at("look"))
        self.rulings: list[str | None] = events["reason"].take(self.looks).to_pylist()
        self.is_personal = ~self.at(*_IMPERSONAL)
        rows = np.flatnonzero(self.is_personal)
        rows = rows[np.argsort(self.patient[rows], kind="stable")]
        same = self.patient[rows[1:]] == self.patient[rows[:-1]]
        self.previous = np.full(len(self.step), -1)
        """For each row, this is the row of the same patient's previous event, or -1."""
        self.previous[rows[1:][same]] = rows[:-1][same]
        self.randomization = np.full(len(self.step), -1)
        """For each row, this is the row of the same patient's first randomization, or -1."""
        latest = rows[np.maximum.accumulate(np.where(self.at("randomized")[rows], np.arange(len(rows)), 0))]
        is_own = self.at("randomized")[latest] & (self.patient[latest] == self.patient[rows])
        self.randomization[rows[is_own]] = latest[is_own]
        self.previous_step = np.where(self.previous < 0, _STEPS.index("nothing"), self.step[self.previous])
        self.follows_screening = self.previous_step == _STEPS.index("screened")
        self.was_judged = self.follows_screening & ~self.at("ineligible")
        """These rows follow a decision of the policy."""

    def at(self, *steps: str) -> Flags:
        """Flag the rows whose event, or whose reason for exclusion, is one of `steps`."""
        return np.asarray(np.array([step in steps for step in _STEPS])[self.step])

    def first(self, name: str, rows: Flags, complaint: str) -> Faults:
        """Yield a fault that describes the first of the flagged rows, if any is flagged."""
        if rows.any():
            row = rows.argmax()
            who = "" if np.isnan(self.patient[row]) else f", patient {self.patient[row]:.0f}"
            more = f" Rows like it: {rows.sum() - 1}." if rows.sum() > 1 else ""
            yield (
                name,
                f"At sequence {self.sequence[row]:.0f} ({_STEPS[self.step[row]]}{who}), {complaint}.{more}",
            )


def faults_in(log: LogColumns) -> Faults:
    """Yield the faults that a log shows by itself."""
    yield from log.first(
        "broken-sequence", np.diff(log.sequence, prepend=-1) != 1, "a row is lost or repeated"
    )
    yield from log.first(
        "time-runs-back", ~(np.diff(log.time, prepend=0) >= 0), "the time is earlier, or missing"
    )
    yield from _paths(log)
    yield from _closing(log)
    yield from _probabilities(log)
    arrived = np.cumsum(log.at("outcome"))
    yield from log.first(
        "future-outcome", log.outcomes_known > arrived, "more outcomes are known than arrived"
    )
    yield from _follow_up(log)
    yield from _looks(log)
    yield from _adaptations(log)


def faults_against(log: LogColumns, study: dict[str, Any], row: dict[Any, Any] | None) -> Faults:
    """Yield the faults that a log shows against its study's limits and its row of `trials`."""
    limits, randomized, screened = study.get("operations", {}), log.at("randomized"), log.at("screened")
    beyond = randomized & (np.cumsum(randomized) > study.get("patients", np.inf))
    yield from log.first(
        "too-many-randomized", beyond, f"the {study.get('patients')} places were already full"
    )
    beyond = screened & (np.cumsum(screened) > limits.get("max_screened", np.inf))
    yield from log.first("limit-passed", beyond, "max_screened had been reached")
    beyond = (screened | randomized) & (log.time > limits.get("max_duration", np.inf) + _TOLERANCE)
    yield from log.first("limit-passed", beyond, "max_duration had passed")
    sites = list(_sites(log, limits.get("sites", [])))
    yield from _places(log, sites)
    if row is None:
        return
    yield from _bill(log, sites, study.get("costs", {}), row["cost"])
    last = log.time[log.at("outcome", "dropped_out", "censored", "look")].max(initial=0)
    if row["days"] < last * (1 - _TOLERANCE):
        yield "table-disagrees", f"The trial ends on day {row['days']}, and its log goes on to day {last}."
    if row["cost"] > limits.get("max_cost", np.inf) * (1 + _TOLERANCE):
        yield "limit-passed", f"The trial cost {row['cost']}, and max_cost is {limits['max_cost']}."
    counted = {"arrived": "arrived", "screened": "screened", "enrolled": "randomized"}
    # A grid may mix kinds of outcome, and then only some trials count events.
    counted |= {"events": "outcome"} if row.get("events", np.nan) >= 0 else {}
    logged = {column: log.at(step).sum() for column, step in counted.items()} | {
        "observed": (log.at("outcome") | (log.is_measured & ~log.at("measured"))).sum(),
        "stop_reason": log.stop_reason,
    }
    logged |= {"looks": len(log.looks), "conclusion": log.rulings[-1]} if log.rulings else {}
    if unlike := [
        f"{name} is {row[name]}, not {figure}" for name, figure in logged.items() if row[name] != figure
    ]:
        yield "table-disagrees", f"The trials table departs from the log: {'; '.join(unlike)}."


def faults_in_eligibility(log: LogColumns, passing: list[float]) -> Faults:
    """Yield a fault if the policy saw any patient but those `passing` its design's own test."""
    admitted = log.was_judged & ~np.isin(log.patient, passing)
    yield from log.first("ineligible-admitted", admitted, "the patient fails the design's own eligibility")


def faults_in_visits(log: LogColumns, schedule: list[dict[str, Any]]) -> Faults:
    """Yield a fault unless each reading was made once, on the day that the schedule gives it."""
    visit, is_read = _positions(log.visit, [each["name"] for each in schedule]), log.at("measured")
    due = log.time[log.randomization] + np.array([*(each["day"] for each in schedule), np.nan])[visit]
    mistimed = is_read & ~(np.abs(log.time - due) <= _INSTANT + _TOLERANCE * log.time)
    yield from log.first("reading-mistimed", mistimed, "no visit of that name was due on that day")
    before = np.where(log.at("randomized again")[log.previous], log.previous[log.previous], log.previous)
    repeated = is_read & is_read[before] & (visit <= visit[before])
    yield from log.first("reading-repeated", repeated, "the patient had already had that visit")


class _LoggedSite(NamedTuple):
    rows: Flags
    places: float | None
    earliest: float
    latest: float
    """It opened between these days. The log does not show an opening that was drawn at random."""


def _sites(log: LogColumns, tables: list[dict[str, Any]]) -> Iterator[_LoggedSite]:
    named = {
        table["name"] + f"-{n + 1}" * (table["count"] > 1): table
        for table in tables
        for n in range(table["count"])
    }
    site = np.full(len(log.step), -1) if log.site is None else _positions(log.site, list(named))
    for number, table in enumerate(named.values()):
        rows, opens = site == number, table["opens"].get("days")
        days = (0.0, log.time[rows].min(initial=np.inf)) if opens is None else (opens, opens)
        yield _LoggedSite(rows, table.get("places"), *days)


def _places(log: LogColumns, sites: list[_LoggedSite]) -> Faults:
    taken = log.at("screening_started")
    given_back = log.at("ineligible", "policy", "declined", "closed") & ~log.at("arrived")[log.previous]
    unearned = np.zeros(len(taken), dtype=bool)
    for rows, rate, earliest, _ in sites:
        if rate:
            held = np.cumsum(rows & taken) - np.cumsum(rows & given_back)
            unearned |= rows & taken & (earliest + held / rate > log.time * (1 + _TOLERANCE) + _INSTANT)
    yield from log.first("place-not-earned", unearned, "the site had no place free")


def _bill(log: LogColumns, sites: list[_LoggedSite], costs: dict[str, Any], cost: float) -> Faults:
    if len(log.closings) != 1:
        return
    closed_on, owed = log.time[log.closings[0]], _owed(log, costs) + costs.get("fixed", 0)

    def with_sites(openings: list[float]) -> float:
        months = [(closed_on - day) / DAYS_A_MONTH for day in openings if day < closed_on]
        return float(
            owed + costs.get("site_start", 0) * len(months) + costs.get("site_month", 0) * sum(months)
        )

    if cost < (least := with_sites([site.latest for site in sites])) * (1 - _TOLERANCE):
        yield "unpaid", f"The trial cost {cost}, and what its log shows costs at least {least}."
    if cost > (most := with_sites([site.earliest for site in sites])) * (1 + _TOLERANCE):
        yield "overpaid", f"The trial cost {cost}, and what its log shows costs at most {most}."


def _owed(log: LogColumns, costs: dict[str, Any]) -> float:
    prices, counts = costs.get("patient", 0), np.bincount(log.arm[log.at("randomized") & (log.arm >= 0)])
    by_arm = prices if isinstance(prices, dict) else dict.fromkeys(log.arms, prices)
    on_patients = sum(by_arm.get(arm, 0) * count for arm, count in zip(log.arms, counts, strict=False))
    prices, visits = costs.get("visit", 0), log.visit.filter(log.at("measured")).to_pylist()
    on_patients += sum(prices.get(visit, 0) if isinstance(prices, dict) else prices for visit in visits)
    return float(on_patients + costs.get("screening", 0) * log.at("screened").sum())


def _looks(log: LogColumns) -> Faults:
    if not log.rulings:
        return
    miscounted = log.at("look") & ~(log.outcomes_known >= np.cumsum(log.at("outcome")))
    yield from log.first("outcome-overlooked", miscounted, "fewer outcomes are known than had arrived")
    stops = log.looks[[ruling != "continue" for ruling in log.rulings]]
    if not len(stops):
        yield "no-conclusion", f"None of its {len(log.looks)} looks concludes the trial."
        return
    late = log.at("screened", "randomized", "look", *_ADAPTATIONS) & (np.arange(len(log.step)) > stops[0])
    yield from log.first("went-on-after-stopping", late, "the monitor had stopped the trial")


def _adaptations(log: LogColumns) -> Faults:
    rows, randomized = np.arange(len(log.step)), log.at("randomized")
    unprompted = log.at(*_ADAPTATIONS) & ~np.roll(log.at("look", *_ADAPTATIONS), 1)
    yield from log.first("changed-without-a-look", unprompted, "no look came just before")
    is_gone, allocated = np.zeros(len(rows), dtype=bool), np.full(len(rows), np.nan)
    for row in np.flatnonzero(log.at("arm_dropped", "allocation_changed")):
        theirs = (rows > row) & (log.arm == log.arm[row])
        if _STEPS[log.step[row]] == "arm_dropped":
            is_gone |= theirs
            allocated[row:] /= 1 - np.nan_to_num(allocated[row])
        else:
            allocated[theirs] = log.arm_probability[row]
    yield from log.first("dropped-arm-given", randomized & is_gone, "that arm had been dropped")
    ignored = randomized & ~is_gone & (np.abs(log.arm_probability - allocated) > 1e-6)
    yield from log.first(
        "allocation-ignored", ignored, "the arm's chance is not the one that the monitor set"
    )


def _paths(log: LogColumns) -> Faults:
    _, person = np.unique(log.patient, return_inverse=True)
    ends_once = np.bincount(person, weights=log.at(*_ENDINGS))[person] == 1
    starts = log.is_personal & (log.previous < 0)
    yield from log.first(
        "not-one-ending", starts & ~ends_once, "a patient begins who has no ending, or several"
    )
    illegal = log.is_personal & ends_once & ~_IS_LEGAL[log.previous_step, log.step]
    yield from log.first("illegal-order", illegal, "this cannot follow the patient's previous event")


def _follow_up(log: LogColumns) -> Faults:
    followed = log.at("measured", "outcome", "dropped_out", "censored") & (log.randomization >= 0)
    is_blank = log.at("measured", "outcome", "censored") & ~log.is_measured
    unlike, ended = (
        (followed & (log.arm != log.arm[log.randomization])) | is_blank,
        followed & ~log.at("measured"),
    )
    yield from log.first("wrong-follow-up", unlike, "the outcome is missing, or the arm is not the one given")
    timed = ended & log.is_measured
    if (timed & ~log.at("outcome")).any() and (positive := timed & (log.outcome > 0)).any():
        # Some are censored, so outcomes are times. The log does not name their unit, but all must share it.
        days = log.time - log.time[log.randomization]
        unit = np.median(days[positive] / log.outcome[positive])
        unlike = timed & ~np.isclose(days, unit * log.outcome, rtol=1e-4, atol=1e-4)
        yield from log.first("wrong-time-at-risk", unlike, "the outcome is not the time since randomization")


def _closing(log: LogColumns) -> Faults:
    if len(log.closings) != 1:
        yield "not-one-closing", f"Enrollment closes {len(log.closings)} times."
        return
    late = log.at("screened", "randomized") & (np.arange(len(log.step)) > log.closings[0])
    yield from log.first("enrolled-after-closing", late, "enrollment had closed")


def _probabilities(log: LogColumns) -> Faults:
    chance = log.enroll_probability[log.previous]
    invalid = (
        (log.enroll_probability < 0)
        | (log.enroll_probability > 1)
        | (log.was_judged & np.isnan(chance))
        | (
            log.at("randomized", "randomized again")
            & ~((log.arm_probability > 0) & (log.arm_probability <= 1))
        )
    )
    yield from log.first("invalid-probability", invalid, "a probability is missing or impossible")
    defied = log.follows_screening & np.where(log.at("policy"), chance == 1, chance == 0)
    yield from log.first(
        "probability-ignored", defied, "the patient's chance was 0 or 1, and went the other way"
    )


def _positions(texts: pa.ChunkedArray, known: list[str]) -> Integers:
    """Return the position of each text in `known`, or -1 for a text that is not there."""
    return np.asarray(
        pc.index_in(texts, pa.array(known, pa.string())).fill_null(-1).to_numpy(), dtype=np.int64
    )
