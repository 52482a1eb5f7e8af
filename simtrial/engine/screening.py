"""Queue a site's patients for its screeners."""

import math
from collections import deque

import simpy

from simtrial.engine.clock import Alarm, Clock, Steps, Turn
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient


class ScreeningDesk:
    """A desk schedules an event only for those who wait. A `simpy.Resource` would schedule two for all."""

    def __init__(self, screeners: int | None, clock: Clock, log: EventLog) -> None:
        self.started = 0
        self.waited_days = self.busy_days = 0.0
        self._clock, self._log = clock, log
        self._is_limited, self._free = screeners is not None, screeners or math.inf
        self._queue: deque[simpy.Event] = deque()

    def screen(self, patient: Patient) -> Steps[bool]:
        """Screen a patient in order of arrival. Return False if their patience ran out in the queue."""
        clock = self._clock
        started = clock.day
        if self._free:
            self._free -= 1
        elif (yield from self._queue_up(patient.patience)):
            self.waited_days += clock.day - started
            started = clock.day
        else:
            return False
        self.started += 1
        self._log.add("screening_started", patient.number)
        try:
            # Where there may be a queue, even an instant screening waits its turn. An arrival has had it.
            if self._is_limited or patient.screening_time:
                yield clock.wait(patient.screening_time, Turn.SCREENING)
        finally:
            # Also when the trial closes in the middle of a screening.
            self.busy_days += clock.day - started
            self._call_next()
        return True

    def _queue_up(self, patience: float | None) -> Steps[bool]:
        clock = self._clock
        called = simpy.Event(clock)
        self._queue.append(called)
        try:
            if patience is None:
                yield called
            else:
                yield called | Alarm(clock).set(clock.wait(patience, Turn.LEAVING_QUEUE))
        except simpy.Interrupt:
            if called.triggered:
                self._call_next()
            raise
        finally:
            if not called.triggered:
                self._queue.remove(called)
        return called.triggered

    def _call_next(self) -> None:
        if self._queue:
            self._queue.popleft().succeed()
        else:
            self._free += 1
