"""A choice between designs, as data. Every criterion returns one, and the report alone words it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from simtrial.planning.goals import Demands, Remark
from simtrial.planning.variant import VariantResults
from simtrial.results.advice import Option
from simtrial.results.monte_carlo import ConfidenceInterval


class Criterion(Enum):
    GOALS = auto()
    """The best design that meets the user's goals, each at a size that a search found."""
    MATCHED_RULE = auto()
    """The simplest design that no other undercuts, each sized to learn as good a rule as the reference."""
    AS_PLANNED = auto()
    """The simplest design that no other betters on any figure, each at its planned size."""


class WeighedDesign(Protocol):
    @property
    def option(self) -> Option:
        """The patients, screenings, months and cost that the design takes."""


D = TypeVar("D", bound=WeighedDesign)


class BreakEven(NamedTuple):
    """The price of a screening at which a rival would cost as much as the best design."""

    rival: Any
    price: ConfidenceInterval
    current_price: float


@dataclass(frozen=True, kw_only=True)
class DesignChoice(Generic[D]):
    criterion: Criterion
    basis: Demands | VariantResults
    """The goals that were set, or the run's results from which the choice was made."""
    figures: Sequence[str]
    """The figures on which designs were compared, led by the one to minimize. Empty if they could not be."""
    designs: Sequence[D]
    best: D | None
    nearest: D
    """The best design, or else the one that came nearest to being chosen."""
    tied: Sequence[D] = ()
    """The designs that cannot be told apart from the best."""
    beaten: Mapping[D, Sequence[str]] = field(default_factory=dict)
    """Each design that the best clearly beats, with the figures on which it does."""
    alternatives: Mapping[str, D] = field(default_factory=dict)
    """For a figure, the design that would do better than the nearest if that figure mattered most."""
    ruled_out: Sequence[D] = ()
    """The designs that take less than the best, but end too late or did not learn as good a rule."""
    break_even: BreakEven | None = None
    unranked: Sequence[D] = ()
    """Where the designs fall into groups that cannot be compared, the best of each. Then none is `best`."""
    remarks: Sequence[Remark] = ()

    @property
    def objective(self) -> str:
        return self.figures[0]

    @property
    def options(self) -> list[Option]:
        return [replace(each.option, is_advised=each is self.best) for each in self.designs]
