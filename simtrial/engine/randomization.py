"""Giving the enrolled their arms, each with the probability that really applied."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

from simtrial.engine.patients import Patient
from simtrial.study import criteria
from simtrial.study.operations import Blocks, Minimization
from simtrial.study.plan import Plan


class Randomizer(ABC):
    def __init__(self, plan: Plan, coins: Iterator[float]) -> None:
        self._ratio = [int(parts) for parts in plan.setting.allocation or ()]
        self._by_site = criteria.SITE in plan.study.operations.randomization.balanced_on
        self._coins = coins

    @abstractmethod
    def assign(self, patient: Patient) -> tuple[int, float]:
        """The arm, and the chance that it had."""

    def draw(self, weights: Sequence[float]) -> tuple[int, float]:
        total = sum(weights)
        point, reached = next(self._coins) * total, 0.0
        for index, weight in enumerate(weights):
            reached += weight
            if point < reached:
                return index, weight / total
        return self.draw(weights)  # Rounding left the point beyond the end.

    def _levels(self, patient: Patient) -> tuple[Hashable, ...]:
        return (*patient.levels, patient.site.name) if self._by_site else tuple(patient.levels)


class _Coin(Randomizer):
    def assign(self, patient: Patient) -> tuple[int, float]:
        return self.draw(self._ratio)


class _AsRecorded(Randomizer):
    def assign(self, patient: Patient) -> tuple[int, float]:
        assert patient.recorded_arm is not None
        return patient.recorded_arm, self._ratio[patient.recorded_arm] / sum(self._ratio)


class _PermutedBlocks(Randomizer):
    """Drawing from an urn without replacement permutes the block, and shows each draw's chance."""

    def __init__(self, plan: Plan, coins: Iterator[float], terms: Blocks) -> None:
        super().__init__(plan, coins)
        repeats = terms.size // sum(self._ratio) if terms.size else 2
        self._block = [parts * repeats for parts in self._ratio]
        self._urns: dict[Hashable, list[int]] = defaultdict(list)

    def assign(self, patient: Patient) -> tuple[int, float]:
        urn = self._urns[self._levels(patient)]
        if not any(urn):
            urn[:] = self._block
        arm, chance = self.draw(urn)
        urn[arm] -= 1
        return arm, chance


class _PocockSimon(Randomizer):
    """Balances equal slots, of which an arm owns as many as its parts in the ratio.

    By symmetry every patient then has the target chance of each arm, which weighting the counts
    by the ratio would not give.
    """

    def __init__(self, plan: Plan, coins: Iterator[float], terms: Minimization) -> None:
        super().__init__(plan, coins)
        self._owners = [arm for arm, parts in enumerate(self._ratio) for _ in range(parts)]
        self._best_chance = terms.probability
        self._margins: dict[Hashable, list[int]] = defaultdict(lambda: [0] * len(self._owners))

    def assign(self, patient: Patient) -> tuple[int, float]:
        margins = [self._margins[level] for level in enumerate(self._levels(patient))]
        # The slot with the fewest like patients adds least to the margins' summed variances.
        totals = [sum(counts) for counts in zip(*margins, strict=True)]
        fewest = min(totals)
        tied, other = totals.count(fewest), (1 - self._best_chance) / (len(totals) - 1)
        best = (self._best_chance + (tied - 1) * other) / tied
        chances = [best if total == fewest else other for total in totals]
        slot, _ = self.draw(chances)
        for margin in margins:
            margin[slot] += 1
        arm = self._owners[slot]
        return arm, min(sum(c for c, owner in zip(chances, self._owners, strict=True) if owner == arm), 1.0)


def randomizer_for(plan: Plan, coins: Iterator[float]) -> Randomizer:
    if plan.is_replay:
        return _AsRecorded(plan, coins)
    match plan.study.operations.randomization:
        case Blocks() as terms:
            return _PermutedBlocks(plan, coins, terms)
        case Minimization() as terms:
            return _PocockSimon(plan, coins, terms)
    return _Coin(plan, coins)
