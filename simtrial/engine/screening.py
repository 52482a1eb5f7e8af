"""A site's screeners, and the queue for them."""

from collections.abc import Generator
from contextlib import nullcontext
from typing import Any

import simpy

from simtrial.engine.clock import Clock, Turn
from simtrial.engine.log import EventLog
from simtrial.engine.patients import Patient
from simtrial.engine.sites import OpenSite

_NO_QUEUE = nullcontext()


class ScreeningDesk:
    def __init__(self, site: OpenSite, clock: Clock, log: EventLog) -> None:
        self.started = 0
        self.waited_days = self.busy_days = 0.0
        self._clock, self._log = clock, log
        self._screeners = simpy.Resource(clock, site.terms.screeners) if site.terms.screeners else None

    def screen(self, patient: Patient) -> Generator[simpy.Event, Any, bool]:
        """First come, first served. False if the patient's patience ran out in the queue."""
        clock = self._clock
        arrived = clock.day
        with self._screeners.request() if self._screeners else _NO_QUEUE as turn:
            if turn and not turn.triggered:
                patience = patient.patience
                yield turn if patience is None else turn | clock.wait(patience, Turn.LEAVING_QUEUE)
                if not turn.triggered:
                    return False
            started = clock.day
            self.started += 1
            self.waited_days += started - arrived
            self._log.add("screening_started", patient)
            try:
                # Even an instant screening must wait its turn if it came from a queue. An arrival has had it.
                if turn or patient.screening_time:
                    yield clock.wait(patient.screening_time, Turn.SCREENING)
            finally:
                # Also when the trial closes in the middle of a screening.
                self.busy_days += clock.day - started
        return True
