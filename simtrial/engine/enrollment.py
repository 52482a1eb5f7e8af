"""Whether the trial is taking patients: the stopping rules, and the pause for a group's outcomes."""

import math

import simpy

from simtrial.engine.clock import Clock, Turn
from simtrial.engine.ledger import Ledger
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.sites import LAST_DAY
from simtrial.study.plan import Plan


class Enrollment:
    """Every change takes effect in `Turn.CLOSING`, so before anyone else is screened or randomized."""

    def __init__(self, plan: Plan, clock: Clock, log: EventLog, ledger: Ledger, *, pauses: bool) -> None:
        self.is_open = True
        self.stop_reason: str | None = None
        self.closed_on = math.nan
        self.candidates: dict[Patient, simpy.Process] = {}
        """Those who have arrived, and are neither excluded nor randomized yet."""
        self.pending = self.most_pending = 0
        self.finished = clock.event()
        """Enrollment has closed and follow-up is complete."""
        self._clock, self._log, self._ledger = clock, log, ledger
        operations = plan.study.operations
        self._budget, self._max_turned_away = operations.max_cost, operations.max_turned_away
        self._places, self._max_screened = plan.setting.patients, plan.max_screened
        self._group = int(operations.update_every) if pauses else None
        self._randomized = self._turned_away = 0
        self._more_will_arrive = True
        if operations.max_duration is not None:
            clock.at(operations.max_duration, Turn.CLOSING, lambda: self._close("max_duration"))
        self._watch_budget()

    def on_screening(self, *, offered: bool | None, policy_stops: bool = False) -> None:
        """`offered` is None for an ineligible patient, whom the policy never saw."""
        self._ledger.add_screening()
        if offered is not None:
            self._turned_away = 0 if offered else self._turned_away + 1
        if policy_stops or self._turned_away == self._max_turned_away:
            self._close_next("policy")
        if self._ledger.screened == self._max_screened:
            self._close_next("max_screened")
        self._watch_budget()

    def on_randomization(self, patient: Patient) -> None:
        self._ledger.add_patient(patient.arm)
        self._randomized += 1
        self.pending += 1
        if patient.outcome_delay and self.pending > self.most_pending:
            self.most_pending = self.pending
        if self._randomized == self._places:
            self._close_next("patients")
        elif self._group and self._randomized % self._group == 0:
            self._clock.next(Turn.CLOSING, self._pause)
        self._watch_budget()

    def on_ending(self) -> bool:
        """A patient's follow-up is over. True if that completes a group."""
        self.pending -= 1
        if self.pending:
            return False
        if self.stop_reason:
            self.finished.succeed()
        else:
            self.is_open = True
        return self._group is not None and self._randomized % self._group == 0

    def on_settled(self, patient: Patient) -> None:
        """A candidate has been excluded, or is about to be randomized."""
        self.candidates.pop(patient, None)
        if not (self._more_will_arrive or self.candidates):
            self._close_next("exhausted")

    def on_last_arrival(self) -> None:
        self._more_will_arrive = False
        if not self.candidates:
            self._close_next("exhausted")

    def _watch_budget(self) -> None:
        # Spending only brings the day forward, so the earliest alarm is always the right one.
        if self._budget is not None and (day := self._ledger.runs_out(self._budget)) < LAST_DAY:
            self._clock.at(day - 1e-9, Turn.CLOSING, lambda: self._close("max_cost"))

    def _pause(self) -> None:
        if self.pending:
            self._shut_doors()

    def _close_next(self, reason: str) -> None:
        self._clock.next(Turn.CLOSING, lambda: self._close(reason))

    def _close(self, reason: str) -> None:
        if self.stop_reason:
            return
        self.stop_reason = "patients" if self._randomized == self._places else reason
        self.closed_on = self._clock.day
        self._log.add("enrollment_closed", None, self.stop_reason)
        self._shut_doors()
        if not self.pending:
            self.finished.succeed()

    def _shut_doors(self) -> None:
        self.is_open = False
        for visit in self.candidates.values():
            visit.interrupt()
        self.candidates.clear()
