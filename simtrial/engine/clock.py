"""Keep a trial's time, and order the events that fall at one instant."""

from collections.abc import Callable, Generator
from contextlib import suppress
from typing import TypeVar

import simpy
from simpy.core import SimTime
from simpy.events import EventPriority

T = TypeVar("T")
Wait = tuple[EventPriority, SimTime]
"""A wait is an event's priority, and the ticks until it."""
Steps = Generator[Wait | simpy.Event, None, T]

# Whole microseconds: sums of them are exact, so events that should tie do tie.
TICKS_A_DAY = 86_400_000_000


class Turn:
    """These priorities order the events of one instant, lowest first. SimPy's own events take 1."""

    OUTCOME = EventPriority(-5)
    MODEL_UPDATE = EventPriority(-4)
    LOOK = EventPriority(-3)
    # In a real trial's file, a time may have been censored by the look of that same instant.
    CENSORING = EventPriority(-2)
    CLOSING = EventPriority(-1)
    INTERRUPTION = EventPriority(0)
    RANDOMIZATION = EventPriority(2)
    SCREENING = EventPriority(3)
    ARRIVAL = EventPriority(4)
    LEAVING_QUEUE = EventPriority(5)
    UNDECIDED = EventPriority(6)
    END_OF_FILE = EventPriority(7)


class Alarm(simpy.Event):
    """An alarm is a timeout that has a priority, and may be set after it is made."""

    _ok, _value = True, None

    def set(self, wait: Wait) -> "Alarm":
        self.env.schedule(self, *wait)
        return self


class Clock(simpy.Environment):
    """The clock is SimPy's environment, with the time in days."""

    def __init__(self) -> None:
        super().__init__()
        self.day = 0.0

    def step(self) -> None:
        # Once an event, since a patient's path reads the day many times.
        self.day = self._queue[0][0] / TICKS_A_DAY
        simpy.Environment.step(self)

    def wait(self, days: float, turn: EventPriority) -> Wait:
        return turn, round(days * TICKS_A_DAY)

    def since(self, start: SimTime, days: float, turn: EventPriority) -> Wait:
        """Wait until so many days after `start`, which was then `now`."""
        return turn, start + round(days * TICKS_A_DAY) - self._now

    def until(self, day: float, turn: EventPriority) -> Wait:
        ticks = round(day * TICKS_A_DAY) - self._now
        return turn, ticks if ticks > 0 else 0

    def at(self, day: float, turn: EventPriority, action: Callable[[], None]) -> None:
        Alarm(self).set(self.until(day, turn)).callbacks.append(lambda _: action())

    def next(self, turn: EventPriority, action: Callable[[], None]) -> None:
        """Act at this same instant, when `turn` comes."""
        self.at(0.0, turn, action)

    def clear(self) -> None:
        """Forget all that is still to come. It refers back to the trial, which would keep that in memory."""
        for *_, event in self._queue:
            event.callbacks.clear()
        self._queue.clear()


class Routine(simpy.Event):
    """A routine follows a generator from event to event, like a `simpy.Process`, but is its own timeout.

    So a patient's whole path needs only this one event, and an exception ends the run as it is.
    """

    def __init__(self, clock: Clock, steps: Steps[None]) -> None:
        self.env, self._steps, self._ok = clock, steps, True

    def resume(self, _: object = None) -> None:
        if (awaited := next(self._steps, None)) is None:
            return
        if isinstance(awaited, tuple):
            turn, ticks = awaited
            self.callbacks = [Routine.resume]  # SimPy passes the event, which is this routine.
            self.env.schedule(self, turn, ticks)
        else:
            awaited.callbacks.append(self.resume)

    def interrupt(self) -> None:
        """Throw `simpy.Interrupt` into the generator, which must then end and leave nothing to resume."""
        with suppress(StopIteration):
            self._steps.throw(simpy.Interrupt(None))
