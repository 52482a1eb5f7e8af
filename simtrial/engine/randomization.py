"""Assign arms to the enrolled, each with the probability that really applied."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import add

from simtrial.engine.patients import Patient
from simtrial.errors import InputError
from simtrial.protocol import criteria
from simtrial.protocol.operations import Blocks, Minimization, Randomization

Assignment = tuple[int, float, float, bool]
"""An assignment is the arm, the chance that it had, the chance to weight by, and whether it was tailored."""
Pick = Callable[[Sequence[float]], int]
"""A pick gives a real patient's arm, from weights in proportion to the arms' chances."""


class Randomizer(ABC):
    def __init__(self, terms: Randomization, ratio: Sequence[float], coins: Iterator[float]) -> None:
        self.ratio = [int(parts) for parts in ratio]
        self.shares = [parts / sum(ratio) for parts in ratio]
        self._by_site = criteria.SITE in terms.balanced_on
        self.coins = coins
        self.allocation: Sequence[float] | None = None
        self.block: list[int] = []
        """Each arm has this many places in a block, if there are blocks."""

    def reallocate(self, chances: Sequence[float]) -> None:
        """Change to simple randomization with these chances, since no block could keep just any ratio."""
        self.allocation = chances

    def drop(self, arm: int) -> None:
        self.ratio[arm] = 0
        self.shares = [parts / sum(self.ratio) for parts in self.ratio]
        if self.allocation is not None:
            self.allocation = self._among_open(self.allocation)

    def assign(self, patient: Patient, pick: Pick | None = None) -> Assignment:
        """Assign an arm by the next coin, or by `pick`, which may give even an arm that had no chance."""
        cohort, is_tailored = patient.batch.cohort, False
        if cohort.arm is not None and cohort.arm_share is not None:
            if self.allocation is not None or not all(self.ratio):
                raise InputError(
                    "the monitor dropped an arm or changed the allocation, but real patients keep the arm "
                    'that they had. Simulate new ones with the population kind "fitted".'
                )
            arm, chance = cohort.arm.item(patient.row), cohort.arm_share.item(patient.row)
            is_tailored = abs(chance - self.shares[arm]) > 1e-9
        elif patient.arm_probabilities is not None:
            (arm, chance), is_tailored = self._draw(self._among_open(patient.arm_probabilities), pick), True
        elif self.allocation is not None:
            arm, chance = self._draw(self.allocation, pick)
        else:
            arm, chance = self._choose(patient, pick)
            # Under blocks or minimization the chance can be 1, and weighting by it would be biased.
            return arm, chance, self.shares[arm], False
        return arm, chance, chance, is_tailored

    def weights_by_chance(self, patient: Patient) -> bool:
        """Say whether the patient's weight comes from their arm's chance, and not from its target share."""
        return patient.arm_probabilities is not None or self.allocation is not None

    @abstractmethod
    def _choose(self, patient: Patient, pick: Pick | None) -> tuple[int, float]:
        """Return the arm, and the chance that it had."""

    def _among_open(self, chances: Sequence[float]) -> Sequence[float]:
        left = [chance if parts else 0.0 for chance, parts in zip(chances, self.ratio, strict=True)]
        return left if any(left) else self.shares

    def _draw(self, weights: Sequence[float], pick: Pick | None) -> tuple[int, float]:
        coin = next(self.coins)
        arm = pick(weights) if pick else landing(coin, weights)
        return arm, weights[arm] / sum(weights)

    def _levels(self, patient: Patient) -> tuple[Hashable, ...]:
        site = (patient.site.name,) if self._by_site else ()
        return (*[levels[patient.row] for levels in patient.batch.levels], *site)


class _Coin(Randomizer):
    def _choose(self, patient: Patient, pick: Pick | None) -> tuple[int, float]:
        return self._draw(self.ratio, pick)


class _PermutedBlocks(Randomizer):
    """Drawing from an urn without replacement permutes the block, and shows each draw's chance."""

    def __init__(self, terms: Blocks, ratio: Sequence[float], coins: Iterator[float]) -> None:
        super().__init__(terms, ratio, coins)
        repeats = terms.size // sum(self.ratio) if terms.size else 2
        self.block = [parts * repeats for parts in self.ratio]
        self._is_stratified = bool(terms.strata)
        self._urns: dict[Hashable, list[int]] = defaultdict(lambda: [0] * len(ratio))

    def drop(self, arm: int) -> None:
        super().drop(arm)
        for urn in (self.block, *self._urns.values()):
            urn[arm] = 0

    def _choose(self, patient: Patient, pick: Pick | None) -> tuple[int, float]:
        urn = self._urns[self._levels(patient) if self._is_stratified else ()]
        while (total := sum(urn)) <= 0:
            urn[:] = map(add, urn, self.block)
        if pick:
            # A real trial may have overdrawn an arm, which the next block then makes up for.
            arm, chance = self._draw([max(left, 0) for left in urn], pick)
        else:
            chance = urn[arm := landing(next(self.coins), urn)] / total
        if self.block[arm]:
            urn[arm] -= 1
        return arm, chance


class _PocockSimon(Randomizer):
    """Minimization balances equal slots, of which an arm owns as many as its parts in the ratio.

    By symmetry every patient then has the target chance of each arm, which weighting the counts
    by the ratio would not give.
    """

    def __init__(self, terms: Minimization, ratio: Sequence[float], coins: Iterator[float]) -> None:
        super().__init__(terms, ratio, coins)
        self._owners = [arm for arm, parts in enumerate(self.ratio) for _ in range(parts)]
        self._best_chance = terms.probability
        self._margins: dict[Hashable, list[int]] = defaultdict(lambda: [0] * len(self._owners))

    def drop(self, arm: int) -> None:
        super().drop(arm)
        for counts in self._margins.values():
            counts[:] = [count for count, owner in zip(counts, self._owners, strict=True) if owner != arm]
        self._owners = [owner for owner in self._owners if owner != arm]

    def _choose(self, patient: Patient, pick: Pick | None) -> tuple[int, float]:
        margins = [self._margins[level] for level in enumerate(self._levels(patient))]
        # The slot with the fewest like patients adds least to the margins' summed variances.
        totals = [sum(counts) for counts in zip(*margins, strict=True)]
        fewest = min(totals)
        tied, other = totals.count(fewest), (1 - self._best_chance) / (len(totals) - 1)
        best = (self._best_chance + (tied - 1) * other) / tied
        chances = [best if total == fewest else other for total in totals]
        by_arm = [0.0] * len(self.ratio)
        for chance, owner in zip(chances, self._owners, strict=True):
            by_arm[owner] += chance
        slot = landing(coin := next(self.coins), chances)
        arm = pick(by_arm) if pick else self._owners[slot]
        if arm not in self._owners:
            return arm, 0.0
        if arm != self._owners[slot]:
            # No file shows the slot, so the coin's later digits choose among the arm's own.
            own = [place for place, owner in enumerate(self._owners) if owner == arm]
            slot = own[landing(coin * 2**26 % 1, [chances[place] for place in own])]
        for margin in margins:
            margin[slot] += 1
        return arm, min(by_arm[arm], 1.0)


def landing(coin: float, weights: Sequence[float]) -> int:
    """Return the index on which a uniform coin falls, with chances in proportion to the weights."""
    point, reached = coin * sum(weights), 0.0
    for index, weight in enumerate(weights):
        reached += weight
        if point < reached:
            return index
    return weights.index(max(weights))  # Rounding left the point beyond the end.


def randomizer_for(terms: Randomization, ratio: Sequence[float], coins: Iterator[float]) -> Randomizer:
    match terms:
        case Blocks():
            return _PermutedBlocks(terms, ratio, coins)
        case Minimization():
            return _PocockSimon(terms, ratio, coins)
    return _Coin(terms, ratio, coins)
