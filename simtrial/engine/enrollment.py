"""Open and close enrollment, by the trial's limits and by the pause for a group's outcomes."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from simtrial.engine.clock import Clock, Routine, Turn
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.sites import LAST_DAY
from simtrial.protocol.operations import Operations


class Accrual(NamedTuple):
    """This is the accrual at which a trial of a checkpoint's size would have closed its enrollment."""

    enrolled: int
    screened: int
    cost: float
    day: float


class Enrollment:
    """Enrollment changes only in `Turn.CLOSING`, so before anyone else is screened or randomized."""

    def __init__(
        self,
        operations: Operations,
        max_screened: Mapping[int, int],
        clock: Clock,
        log: EventLog,
        ledger: Ledger,
        *,
        pauses: bool,
    ) -> None:
        """Take each checkpoint's limit on screening from `max_screened`, with the whole trial's last."""
        self.accrual_at: dict[int, Accrual] = {}
        self.is_open = True
        self.stop_reason: str | None = None
        self.closed_on = math.nan
        self.candidates: dict[Patient, Routine] = {}
        """These patients have arrived, and are neither excluded nor randomized yet."""
        self.pending = self.most_pending = 0
        self.closed = clock.event()
        self.finished = clock.event()
        """This event fires when enrollment has closed and follow-up is complete."""
        self._clock, self._log, self._ledger = clock, log, ledger
        self._budget, self._max_turned_away = operations.max_cost, operations.max_turned_away
        self._max_screened, self._places = max_screened, max(max_screened)
        self.places_left_by_monitor = self._places
        self._screening_limits = set(max_screened.values())
        self._group = int(operations.update_every) if pauses else None
        self.randomized = self._turned_away = 0
        self._more_will_arrive = True
        if operations.max_duration is not None:
            clock.at(operations.max_duration, Turn.CLOSING, lambda: self.close("max_duration"))
        if self._budget is not None:
            self._watch_budget(self._budget)

    def on_screening(self, *, offered: bool | None, policy_stops: bool = False) -> None:
        """Count a screening. `offered` is None for an ineligible patient, whom the policy never saw."""
        self._ledger.add_screening()
        if offered is not None:
            self._turned_away = 0 if offered else self._turned_away + 1
        if policy_stops or self._turned_away == self._max_turned_away:
            self._close_next("policy")
        if (screened := self._ledger.screened) in self._screening_limits:
            for checkpoint in (size for size, limit in self._max_screened.items() if limit == screened):
                self._reach(checkpoint, "max_screened")
        if self._budget is not None:
            self._watch_budget(self._budget)

    def on_randomization(self, arm: int, *, is_awaited: bool) -> None:
        self._ledger.add_patient(arm)
        self.randomized += 1
        self.pending += 1
        if is_awaited and self.pending > self.most_pending:
            self.most_pending = self.pending
        if self.randomized in self._max_screened:
            self._reach(self.randomized, "patients")
        if self.randomized == self.places_left_by_monitor:
            self._close_next("monitor")
        if self._group and self.randomized % self._group == 0:
            self._clock.next(Turn.CLOSING, self._pause)
        if self._budget is not None:
            self._watch_budget(self._budget)

    def on_ending(self) -> bool:
        """Count the end of a patient's follow-up, and return whether that completes a group."""
        self.pending -= 1
        if self.pending:
            return False
        if not self.stop_reason:
            self.is_open = True
        elif not self.finished.triggered:  # A real trial may have randomized after it should have closed.
            self.finished.succeed()
        return self._group is not None and self.randomized % self._group == 0

    def on_settled(self, patient: Patient) -> None:
        """Remove a candidate who has been excluded, or is about to be randomized."""
        self.candidates.pop(patient, None)
        if not (self._more_will_arrive or self.candidates):
            self._close_next("exhausted")

    def on_last_arrival(self) -> None:
        self._more_will_arrive = False
        if not self.candidates:
            self._close_next("exhausted")

    def shrink(self, places: int) -> None:
        self.places_left_by_monitor = places
        if self.randomized >= places:
            self.close("monitor")

    def _watch_budget(self, budget: float) -> None:
        # Spending only brings the day forward, so the earliest alarm is always the right one.
        if (day := self._ledger.runs_out(budget)) < LAST_DAY:
            self._clock.at(day - 1e-9, Turn.CLOSING, lambda: self.close("max_cost"))

    def _pause(self) -> None:
        if self.pending:
            self._shut_doors()

    def _reach(self, checkpoint: int, reason: str) -> None:
        if checkpoint == self._places:
            self._close_next(reason)
        else:
            self._clock.next(Turn.CLOSING, partial(self.mark, checkpoint))

    def mark(self, checkpoint: int) -> None:
        day, ledger = self._clock.day, self._ledger
        accrual = Accrual(enrolled=self.randomized, screened=ledger.screened, cost=ledger.total(day), day=day)
        self.accrual_at.setdefault(checkpoint, accrual)

    def _close_next(self, reason: str) -> None:
        self._clock.next(Turn.CLOSING, lambda: self.close(reason))

    def close(self, reason: str) -> None:
        if self.stop_reason:
            return
        self.stop_reason = "patients" if self.randomized == self._places else reason
        self.closed_on = self._clock.day
        for checkpoint in self._max_screened:
            self.mark(checkpoint)
        self._log.add("enrollment_closed", None, (self.stop_reason,))
        self._shut_doors()
        self.closed.succeed()
        if not self.pending:
            self.finished.succeed()

    def _shut_doors(self) -> None:
        self.is_open = False
        for visit in self.candidates.values():
            self._clock.next(Turn.INTERRUPTION, visit.interrupt)
        self.candidates.clear()
