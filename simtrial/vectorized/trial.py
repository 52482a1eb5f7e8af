"""Take a trial from one look to the next in one step, with the engine's own office and committee."""

import math
from contextlib import suppress

import numpy as np

from simtrial.contracts import Flags, Floats, Integers, Policy
from simtrial.engine.clock import TICKS_A_DAY
from simtrial.engine.committee import Committee
from simtrial.engine.flow import Trial, conduct
from simtrial.errors import InputError
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.vectorized.assignment import Assigner
from simtrial.vectorized.pipeline import Pipeline
from simtrial.vectorized.ticks import NeedsEngine, check_apart, ticks


class VectorizedTrial(Trial):
    """It has no log, and no `Patient`. The events of one tick are one patient's, and precede any look."""

    def run(self) -> None:
        self._pipeline = pipeline = Pipeline(self)
        self._entrants = entrants = pipeline.entrants
        coins = np.fromiter(self.randomizer.coins, float, len(entrants.tick))
        self._assigner = Assigner(self.randomizer, coins, entrants.stratum)
        self._now, self._dropped_out = 0.0, 0
        # How each entrant's follow-up ends, if no ruling changes it.
        self._ends, self._values = np.empty((2, len(coins)))
        self._is_awaited, self._is_lost, self._is_censored = np.empty((3, len(coins)), dtype=bool)
        self._endings = np.empty(0, dtype=np.int64)
        self._foresee()
        self._enroll()
        self._follow_up()
        self._take_stock()
        if self.committee:
            self.committee.on_finish()
        self.clock.clear()

    @property
    def dropped_out(self) -> int:
        return self._dropped_out

    def places_of(self, rows: Integers) -> Integers:
        return self._pipeline.screenings.place[rows]

    def _enroll(self) -> None:
        enrollment, entries = self.enrollment, self._entrants.tick
        *marks, full = [(*self._pipeline.reaching(size), size) for size in self.plan.checkpoints]
        while not enrollment.stop_reason:
            closing, reason, _ = full
            if (places := enrollment.places_left_by_monitor) <= len(entries) and entries[
                places - 1
            ] < closing:
                closing, reason = entries.item(places - 1), "monitor"
            look = self._next_look()
            self._advance(min(look, closing, marks[0][0] if marks else math.inf))
            while self.committee and look == self._now:
                self._hold_look(self.committee)
                look = self._next_look()
            while marks and marks[0][0] == self._now:
                enrollment.mark(marks.pop(0)[2])
            if closing == self._now:
                enrollment.close(reason)

    def _follow_up(self) -> None:
        while self.committee and (look := self._next_look()) <= self._last_ending:
            self._advance(look)
            self._hold_look(self.committee)
        self._advance(self._last_ending)

    @property
    def _last_ending(self) -> float:
        return float(self._ends[self._coming[-1]]) if len(self._coming) else self._now

    @property
    def _coming(self) -> Integers:
        """Return the entrants whose endings are still to come, in the order of those."""
        if self.enrollment.stop_reason and len(self._endings) > self.enrollment.pending:
            self._endings = self._endings[self._endings < self.enrollment.randomized]
        return self._endings

    def _next_look(self) -> float:
        if not (committee := self.committee) or committee.conclusion:
            return math.inf
        schedule, coming = committee.schedule, self._coming
        if schedule.day is not None:
            return float(ticks(schedule.day))
        if schedule.is_due:
            return self._now
        counts = schedule.would_count(self._assigner.arms, self._values, self._is_censored)[coming]
        if len(counted := coming[counts]) >= schedule.lacking:
            return float(self._ends[counted[schedule.lacking - 1]])
        if not (self.enrollment.stop_reason and committee.fallback_follow_up and len(coming)):
            return math.inf
        # The committee gives up when no outcome is left to come, or too few patients are left at risk.
        lacking, pending = schedule.lacking - counts.cumsum() + counts, np.arange(len(coming), 0, -1)
        outcomes_left = (~(np.isnan(self._values) | self._is_censored))[coming[::-1]].cumsum()[::-1]
        if not len(hopeless := ((outcomes_left == 0) | (lacking > pending)).nonzero()[0]):
            return math.inf
        last_entry = self._entrants.tick.item(self.enrollment.randomized - 1) / TICKS_A_DAY
        seen = float(self._ends[coming[hopeless[0] - 1]]) if hopeless[0] else self._now
        return max(seen, float(ticks(last_entry + committee.fallback_follow_up)))

    def _hold_look(self, committee: Committee) -> None:
        committee.missed_look = committee.schedule.day is None and not committee.schedule.is_due
        amendments = len(self.recorder.amendments)
        committee.meet()
        if len(self.recorder.amendments) > amendments and not self.enrollment.stop_reason:
            self._foresee()

    def _foresee(self) -> None:
        """Give arms to all who are still to be randomized, and find how their follow-up would end."""
        first, entrants = self.enrollment.randomized, self._entrants
        self._assigner.assign_from(first)
        rows = np.arange(first, len(entrants.tick))
        cells = rows * entrants.outcomes.shape[1] + self._assigner.arms[first:]
        days, self._is_lost[first:], self._values[first:], self._is_censored[first:] = (
            self.plan.setting.outcome.endings(
                entrants.outcomes.take(cells),
                entrants.follow_up[first:],
                entrants.is_missing.take(cells),
                entrants.lost_after.take(cells),
            )
        )
        self._ends[first:], self._is_awaited[first:] = entrants.tick[first:] + ticks(days), days > 0
        coming = np.concatenate([self._endings[self._endings < first], rows])
        self._endings = coming[self._ends[coming].argsort(kind="stable")]

    def _advance(self, tick: float) -> None:
        """Enter all that happens up to that tick, and at it."""
        if not self.enrollment.stop_reason:
            self._screen_and_randomize(tick)
        self._now, self.clock.day = tick, tick / TICKS_A_DAY
        ends = self._ends[coming := self._coming]
        if count := int(ends.searchsorted(tick, side="right")):
            ended, self._endings = coming[:count], coming[count:]
            self._dropped_out += int(np.count_nonzero(self._is_lost[ended]))
            self._end(ended, ends[:count] / TICKS_A_DAY, self._values[ended], self._is_censored[ended])

    def _screen_and_randomize(self, tick: float) -> None:
        screenings, entrants, assigner = self._pipeline.screenings, self._entrants, self._assigner
        rows = slice(self.recorder.screened, int(screenings.tick.searchsorted(tick, side="right")))
        eligible, days = screenings.eligible[rows], screenings.tick[rows] / TICKS_A_DAY
        self.recorder.screen_all(
            days, screenings.site[rows], eligible, eligible, eligible, screenings.x[rows]
        )
        self.ledger.screened = rows.stop
        rows = slice(self.enrollment.randomized, int(entrants.tick.searchsorted(tick, side="right")))
        arms, days = assigner.arms[rows], entrants.tick[rows] / TICKS_A_DAY
        self.recorder.assign_all(days, entrants.patient[rows], arms, assigner.probabilities[rows])
        for arm in arms.tolist() if any(self.plan.patient_costs) else ():
            self.ledger.add_patient(arm)
        self.enrollment.randomized = rows.stop
        self.enrollment.pending += len(arms)
        self._open_until = tick

    def _end(self, ended: Integers, days: Floats, values: Floats, censored: Flags) -> None:
        self.recorder.measure_all(days, ended, values, censored)
        self.enrollment.pending -= len(ended)
        if self.committee:
            self.committee.schedule.count_all(self._assigner.arms[ended], values, censored)

    def censor_all(self) -> None:
        awaited = np.sort(self._coming)
        days = np.full(len(awaited), self.clock.day)
        times = self.plan.setting.outcome.time_at_risk(days - self._entrants.tick[awaited] / TICKS_A_DAY)
        if times is not None:
            self._end(awaited, days, times, np.ones(len(awaited), dtype=bool))
            self._endings = awaited[:0]

    def _take_stock(self) -> None:
        """Count what the engine counts on the way, and make sure that no tie was passed over."""
        pipeline, enrolled, screened = self._pipeline, self.enrollment.randomized, self.ledger.screened
        ends, is_awaited = self._ends[:enrolled], self._is_awaited[:enrolled]
        monitor = self.plan.monitor_of(self.policy)
        dates = {
            *((monitor and monitor.looks.days) or ()),
            self.plan.study.operations.max_duration or math.inf,
        }
        check_apart([*pipeline.events, ends[is_awaited], ticks(np.array([*dates]))], self._now)
        pending = np.arange(1, enrolled + 1) - np.sort(ends).searchsorted(self._entrants.tick[:enrolled])
        self.enrollment.most_pending = int(pending[is_awaited].max(initial=0))
        arrived = int(pipeline.arrivals.tick.searchsorted(self._open_until, side="right"))
        for site, count in zip(
            self.sites, np.bincount(pipeline.arrivals.site[:arrived]).tolist(), strict=False
        ):
            self.desks[site].started = count
        eligible = int(np.count_nonzero(pipeline.screenings.eligible[:screened]))
        accepted = int(np.count_nonzero(pipeline.screenings.accepts[:screened]))
        self.excluded.update(
            ineligible=screened - eligible,
            declined=eligible - accepted,
            closed=arrived - screened + accepted - enrolled,
        )


def conduct_by_arrays(plan: Plan, policy: Policy, replicate: int, fold: int | None) -> Trial:
    """Like `conduct`, for a policy that `is_on_short_list`, where no log is wanted."""
    # More patients are drawn here than the engine might meet, so only it can say that a formula fails.
    with suppress(NeedsEngine, InputError):
        trial = VectorizedTrial(plan, policy, Streams(plan.study.seed, replicate), fold)
        trial.run()
        return trial
    return conduct(plan, policy, replicate, fold)
