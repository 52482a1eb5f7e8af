"""Hold the engine's whole microseconds in floats, where they are exact for some 285 years."""

from typing import Any

import numpy as np

from simtrial.contracts import Floats
from simtrial.engine.clock import TICKS_A_DAY

LAST_EXACT_TICK = 2.0**53


class NeedsEngine(Exception):
    """This trial met something rare, which only the engine settles."""


def ticks(days: Any) -> Any:
    return np.rint(days * float(TICKS_A_DAY))


def check_apart(events: list[Floats], end: float) -> None:
    """Leave the trial to the engine if two events before its `end` tie, since their order may then matter."""
    times = np.sort(np.concatenate(events))
    times = times[: times.searchsorted(end, side="right")]
    if end >= LAST_EXACT_TICK or (times[1:] == times[:-1]).any():
        raise NeedsEngine
