"""Time, and the order of what happens at one instant."""

from collections.abc import Callable
from enum import IntEnum

import simpy
from simpy.events import EventPriority

# Whole microseconds: sums of them are exact, so events that should tie do tie.
TICKS_A_DAY = 86_400_000_000


class Turn(IntEnum):
    """At one instant, the lower goes first. SimPy's own events take 0 and 1."""

    OUTCOME = -3
    MODEL_UPDATE = -2
    CLOSING = -1
    RANDOMIZATION = 2
    SCREENING = 3
    ARRIVAL = 4
    LEAVING_QUEUE = 5


class Wait(simpy.Event):
    """A timeout that keeps its turn."""

    def __init__(self, env: simpy.Environment, ticks: int, turn: int) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None
        env.schedule(self, EventPriority(turn), ticks)


class Clock(simpy.Environment):
    """SimPy's environment, told the time in days."""

    @property
    def day(self) -> float:
        return self._now / TICKS_A_DAY

    def wait(self, days: float, turn: Turn) -> Wait:
        return Wait(self, round(days * TICKS_A_DAY), turn)

    def until(self, day: float, turn: Turn) -> Wait:
        return Wait(self, max(round(day * TICKS_A_DAY) - int(self._now), 0), turn)

    def at(self, day: float, turn: Turn, action: Callable[[], None]) -> None:
        self.until(day, turn).callbacks.append(lambda _: action())

    def next(self, turn: Turn, action: Callable[[], None]) -> None:
        """Act at this same instant, when `turn` comes."""
        self.wait(0, turn).callbacks.append(lambda _: action())
