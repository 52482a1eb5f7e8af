"""Time, and the order of what happens at one instant."""

from collections.abc import Callable

import simpy
from simpy.events import EventPriority, ProcessGenerator

# Whole microseconds: sums of them are exact, so events that should tie do tie.
TICKS_A_DAY = 86_400_000_000


class Turn:
    """At one instant, the lower goes first. SimPy's own events take 0 and 1."""

    OUTCOME = EventPriority(-3)
    MODEL_UPDATE = EventPriority(-2)
    CLOSING = EventPriority(-1)
    RANDOMIZATION = EventPriority(2)
    SCREENING = EventPriority(3)
    ARRIVAL = EventPriority(4)
    LEAVING_QUEUE = EventPriority(5)


class Wait(simpy.Event):
    """A timeout that keeps its turn."""

    def __init__(self, env: simpy.Environment, ticks: float, turn: EventPriority) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None
        env.schedule(self, turn, ticks)


class Clock(simpy.Environment):
    """SimPy's environment, told the time in days."""

    @property
    def day(self) -> float:
        return self._now / TICKS_A_DAY

    def start(self, steps: ProcessGenerator) -> simpy.Process:
        """A process whose exception ends the run as it is. SimPy would copy it, which can fail."""
        process = simpy.Process(self, steps)
        process.callbacks.append(_raise_failure)
        return process

    def wait(self, days: float, turn: EventPriority) -> Wait:
        return Wait(self, round(days * TICKS_A_DAY), turn)

    def until(self, day: float, turn: EventPriority) -> Wait:
        ticks = round(day * TICKS_A_DAY) - self._now
        return Wait(self, ticks if ticks > 0 else 0, turn)

    def at(self, day: float, turn: EventPriority, action: Callable[[], None]) -> None:
        self.until(day, turn).callbacks.append(lambda _: action())

    def next(self, turn: EventPriority, action: Callable[[], None]) -> None:
        """Act at this same instant, when `turn` comes."""
        self.wait(0, turn).callbacks.append(lambda _: action())


def _raise_failure(process: simpy.Event) -> None:
    if isinstance(error := process.value, BaseException):
        raise error
