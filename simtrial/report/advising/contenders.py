"""Designs brought to the same quality of rule, and whether one then clearly takes less than another."""

from dataclasses import dataclass

import numpy as np

from simtrial.contracts import Floats
from simtrial.planning.matching import EFFORTS, Comparison, bootstrap_limits
from simtrial.planning.spans import Span
from simtrial.results.advice import Option


@dataclass(frozen=True)
class Contender:
    """A policy at the size where it matches the reference's full-size rule.

    Off either end of the checkpoints a match is only bounded, and then each resample has two sets of
    `EFFORTS`: the `least` that it can take, and the `most`.
    """

    name: str
    needs: dict[str, Span]
    least: Floats
    most: Floats
    replicates: int

    @classmethod
    def of(cls, name: str, comparison: Comparison, *, is_reference: bool) -> "Contender":
        draws, (first, last) = comparison.draws, comparison.own.mean(axis=0)[[0, -1], :-1]
        least = np.where(np.isinf(draws), np.where(draws < 0, 0, last), draws)
        needs, most = comparison.needs, np.where(draws == -np.inf, first, draws)
        if is_reference:
            # It is advised only as planned. But if it had stopped improving, a rival must beat less.
            needs = {effort: Span(figure) for effort, figure in zip(EFFORTS, last, strict=True)}
            most = comparison.resampled_totals
        return cls(name, needs, least, most, len(comparison.own))

    @property
    def is_enough(self) -> bool:
        return not self.needs["patients"].is_beyond

    @property
    def may_be_enough(self) -> bool:
        return self.is_enough or bool(np.isfinite(bootstrap_limits(self.most[:, 0], self.replicates)[0]))

    def __getitem__(self, effort: str) -> float:
        return self.needs[effort].estimate

    def option(self, *, is_advised: bool) -> Option:
        patients, screened, months, cost = (self[effort] for effort in EFFORTS)
        return Option(self.name, "", patients, screened, months, cost, self.is_enough, is_advised)

    def saving(self, effort: str, other: "Contender") -> Span:
        """What it takes less than the other. A limit that is not known is infinite."""
        column, count = EFFORTS.index(effort), min(self.replicates, other.replicates)
        low, _ = bootstrap_limits((other.least - self.most)[:, column], count)
        _, high = bootstrap_limits((other.most - self.least)[:, column], count)
        is_bounded = bootstrap_limits(self.least[:, 0], count)[0] > 0
        return Span(other[effort] - self[effort], float(low), float(high) if is_bounded else np.inf)

    def beats(self, effort: str, other: "Contender") -> bool:
        return self.is_enough and self.saving(effort, other).low > 1e-9 * other[effort]

    def break_even(self, effort: str, other: "Contender") -> Span:
        """The further price of a screening, in units of `effort`, at which the two would take as much."""
        column, screened = EFFORTS.index(effort), EFFORTS.index("screened")

        def limits(own: Floats, theirs: Floats) -> tuple[Floats, Floats]:
            extra = own[:, screened] - theirs[:, screened]
            with np.errstate(all="ignore"):
                prices = np.where(extra > 0, (theirs[:, column] - own[:, column]) / extra, np.inf)
            return bootstrap_limits(np.where(np.isnan(prices), -np.inf, prices), self.replicates)

        estimate = (other[effort] - self[effort]) / (self["screened"] - other["screened"])
        return Span(
            estimate, float(limits(self.most, other.least)[0]), float(limits(self.least, other.most)[1])
        )
