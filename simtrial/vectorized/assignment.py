"""Turn the randomizer's coins into many patients' arms at once."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from simtrial.contracts import Floats, Integers
from simtrial.engine.randomization import Randomizer
from simtrial.vectorized.ticks import NeedsEngine

# Each stratum's last block is laid out in full, however little of it is used.
MOST_SPARE_PLACES = 100_000


class Assigner:
    """It follows the randomizer's ratio and allocation, which a monitor may change between two calls."""

    def __init__(self, randomizer: Randomizer, coins: Floats, strata: Integers) -> None:
        self.arms, self.probabilities = np.zeros(len(coins), dtype=np.int64), np.zeros(len(coins))
        self._randomizer, self._coins, self._strata = randomizer, coins, strata
        self._first, self._block = 0, np.array(randomizer.block)
        self._urns = self._block[None].repeat(strata.max(initial=0) + 1, axis=0)
        """What was left of each stratum's block when patient `_first` came, strata by arms."""

    def assign_from(self, first: int) -> None:
        """Assign all from the `first` on. Those before have had their arms."""
        randomizer, coins = self._randomizer, self._coins[first:]
        if randomizer.allocation is not None:
            weights = randomizer.allocation
            arms, chances = _landings(coins, weights), np.array(weights) / sum(weights)
        elif randomizer.block:
            self._carry_urns_to(first)
            arms, chances = self._from_urns(coins, self._strata[first:]), np.array(randomizer.shares)
        else:
            arms, chances = _landings(coins, randomizer.ratio), np.array(randomizer.shares)
        self.arms[first:], self.probabilities[first:] = arms, chances[arms]

    def _carry_urns_to(self, first: int) -> None:
        if not first and self._block.tolist() == self._randomizer.block:
            return
        urns, used = self._urns, slice(self._first, first)
        np.subtract.at(urns, (self._strata[used], self.arms[used]), 1)
        urns -= np.minimum(urns.sum(axis=1, keepdims=True) // self._block.sum(), 0) * self._block
        self._first, self._block = first, np.array(self._randomizer.block)
        urns *= self._block > 0
        urns[urns.sum(axis=1) == 0] = self._block

    def _from_urns(self, coins: Floats, strata: Integers) -> Integers:
        """Draw from all the blocks side by side. One that is partly used starts that far in."""
        size, counts = int(self._block.sum()), np.bincount(strata, minlength=len(self._urns))
        if size * len(counts) > MOST_SPARE_PLACES:
            raise NeedsEngine
        used = size - self._urns.sum(axis=1)
        lengths = (used + counts) // size + 1
        firsts = lengths.cumsum() - lengths
        slots = np.empty(len(coins), dtype=np.int64)
        offsets = firsts * size + used - (counts.cumsum() - counts)
        slots[strata.argsort(kind="stable")] = np.arange(len(coins)) + offsets.repeat(counts)
        reached = self._block.cumsum(dtype=float)[:, None].repeat(lengths.sum(), axis=1)
        reached[:, firsts] = self._urns.cumsum(axis=1).T
        # No arm lies beyond an infinite point, so a slot without a patient takes nothing from its urn.
        points = np.full((reached.shape[1], size), np.inf)
        points.flat[slots] = coins
        points *= np.arange(size, 0, -1)
        beyond = np.zeros((size, *reached.shape), dtype=bool)
        for position in range(min(size, int((used + counts).max()))):
            reached -= np.less(points[:, position], reached, out=beyond[position])
        return np.asarray(len(reached) - beyond.sum(axis=1).T.take(slots))


def _landings(coins: Floats, weights: Sequence[float]) -> Integers:
    """Return the `landing` of each coin."""
    points, arms = coins * sum(weights), np.zeros(len(coins), dtype=np.int64)
    for reached in accumulate(weights):  # Arms are too few for a search to pay.
        arms += points >= reached
    arms[arms == len(weights)] = weights.index(max(weights))
    return arms
