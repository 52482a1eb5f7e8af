"""Queue a site's patients for its screeners and its places."""

import math
from collections import deque

import simpy

from simtrial.engine.clock import Alarm, Clock, Steps, Turn
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.sites import OpenSite


class ScreeningDesk:
    """A desk schedules an event only for those who wait. A `simpy.Resource` would schedule two for all.

    A screening takes a screener and a place. The patient keeps the place, unless it is given back.
    """

    def __init__(self, site: OpenSite, clock: Clock, log: EventLog) -> None:
        self.started = 0
        self.waited_days = self.busy_days = 0.0
        self._clock, self._log = clock, log
        self._opens, self._place_rate = site.opens, site.terms.places
        self._is_limited = bool(site.terms.screeners or site.terms.places)
        self._free = site.terms.screeners or math.inf
        self._places_taken = self._place_awaited = 0
        self._queue: deque[simpy.Event] = deque()

    def screen(self, patient: Patient) -> Steps[bool]:
        """Screen a patient in order of arrival. Return False if their patience ran out in the queue."""
        clock = self._clock
        started = clock.day
        if not self._is_limited or (not self._queue and self._seize()):
            pass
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
        except simpy.Interrupt:
            self.give_back_place()
            raise
        finally:
            # Also when the trial closes in the middle of a screening.
            self.busy_days += clock.day - started
            self._free += 1
            if self._queue:
                self._call_next()
        return True

    def give_back_place(self) -> None:
        if self._place_rate:
            self._places_taken -= 1
            self._call_next()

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
                self._free += 1
                self.give_back_place()
                self._call_next()
            raise
        finally:
            if not called.triggered:
                self._queue.remove(called)
        return called.triggered

    def _call_next(self) -> None:
        while self._queue and self._seize():
            self._queue.popleft().succeed()

    def _seize(self) -> bool:
        """Take a screener and a place, if both are free. If only the place is lacking, await the next."""
        if not self._free:
            return False
        if self._place_rate:
            place = self._places_taken + 1
            earned_on = self._opens + place / self._place_rate
            if self._clock.until(earned_on, Turn.SCREENING)[1]:
                if self._place_awaited < place:
                    self._place_awaited = place
                    self._clock.at(earned_on, Turn.SCREENING, self._call_next)
                return False
            self._places_taken = place
        self._free -= 1
        return True
