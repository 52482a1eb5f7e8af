"""Whether things happen as often as the logged probabilities say, over all the replicates of a policy."""

from collections.abc import Iterator

import numpy as np

from simtrial.contracts import Flags, Floats
from simtrial.testing.log_rules import Log

# Errors in opposite directions would cancel in a single total.
BANDS = 5
# Bernstein's bound on a band's false alarm is 2·exp(−25), or 3 in 10¹¹.
SURPRISE = 25.0


class Calibration:
    def __init__(self) -> None:
        self._offers, self._assignments = _Tally(), _Tally()
        self._arms: dict[str, None] = {}

    def add(self, log: Log, *, arms_are_drawn: bool) -> None:
        judged = log.follows_screening
        self._offers.add(log.chance[log.previous[judged]], ~log.at("policy")[judged])
        self._arms |= dict.fromkeys(log.arms)
        if arms_are_drawn and self._arms:
            first, randomized = next(iter(self._arms)), log.at("randomized")
            on_first = log.arm[randomized] == (log.arms.index(first) if first in log.arms else -2)
            chances = log.arm_chance[randomized]
            self._assignments.add(np.where(on_first, chances, 1 - chances), on_first)

    def faults(self) -> Iterator[str]:
        yield from self._offers.worst("were offered a place")
        # The log holds the chance of the arm given, which fixes the others' only if there is one other.
        if len(self._arms) <= 2:
            yield from self._assignments.worst(f"were given {next(iter(self._arms), None)!r}")


class _Tally:
    def __init__(self) -> None:
        self._sums = np.zeros((3, BANDS))

    def add(self, chances: Floats, happened: Flags) -> None:
        tossed = (chances > 0) & (chances < 1)
        chances, happened = chances[tossed], happened[tossed]
        bands = (chances * BANDS).astype(int)
        self._sums += [
            np.bincount(bands, each, BANDS) for each in (happened, chances, chances * (1 - chances))
        ]

    def worst(self, what: str) -> Iterator[str]:
        observed, expected, variance = self._sums
        allowed = SURPRISE / 3 + np.sqrt(SURPRISE**2 / 9 + 2 * SURPRISE * variance)
        excess = np.abs(observed - expected) / allowed
        if excess[band := int(excess.argmax())] > 1:
            yield (
                f"Of the patients with a chance from {band / BANDS:g} to {(band + 1) / BANDS:g}, "
                f"{observed[band]:.0f} {what}, "
                f"where {expected[band]:.0f} ± {variance[band] ** 0.5:.0f} were due."
            )
