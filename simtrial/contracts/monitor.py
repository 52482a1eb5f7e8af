"""The contract for monitors: when to look, what is known then, and what may be done about it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from simtrial.contracts.component import Learner
from simtrial.contracts.estimator import Model
from simtrial.contracts.looks import Looks
from simtrial.contracts.setting import Setting
from simtrial.data.sample import Data
from simtrial.parsing.formula import Formula
from simtrial.stats.arrays import Floats
from simtrial.stats.contrasts import Contrast

Conclusion = Literal["efficacy", "futility", "equivalence", "settled", "none"]


@dataclass(kw_only=True, eq=False)
class Occasion:
    """When a look took place, and how far the trial had come."""

    number: int
    """From 1."""
    is_final: bool
    """It is the last one planned, or the trial can reach no other."""
    day: float
    enrolled: int
    outcomes: int
    """How many are known. A censored time does not count."""
    events: int | None
    """None if the outcome has none."""
    progress: float
    """How far the trial has come toward its last look, from 0 to 1."""
    arms: tuple[int, ...]
    """Those that have not been dropped."""


class Look(Occasion, ABC):
    """What is known at one look. Higher is better throughout. Read it within `review`, and do not keep it."""

    @property
    @abstractmethod
    def data(self) -> Data:
        """The patients whose outcomes are known. With times, also those still at risk, censored."""

    @property
    @abstractmethod
    def screened(self) -> Floats:
        """The features of all the eligible patients screened, enrolled or not."""

    @property
    @abstractmethod
    def is_representative(self) -> bool:
        """Whether each arm's `data` are a random sample of the eligible. If not, their means mislead."""

    @property
    @abstractmethod
    def information(self) -> float:
        """Proportional to the variance of the sum behind a `contrast`: without weights, a plain count."""

    @abstractmethod
    def contrast(self, arm: int, among: Formula | None = None, *, sd: float | None = None) -> Contrast:
        """An arm against the control, for all the eligible or `among` a subgroup, weighted if need be.

        An unweighted test of means takes `sd` as known, if it is given.
        """

    @abstractmethod
    def weighted_means(self) -> tuple[Floats, Floats]:
        """The population's mean on each of `arms`, with errors that may be taken as independent. Or NaN."""

    @abstractmethod
    def rule(self) -> Model:
        """What the policy would learn if the trial ended here."""


class Assessment(NamedTuple):
    """One hypothesis at one look: a row of `looks`."""

    hypothesis: str
    statistic: float
    bound: float
    decision: Conclusion | Literal["continue"] = "continue"
    """`efficacy` rejects the hypothesis."""


class Ruling(NamedTuple):
    """A monitor's answer at one look."""

    assessments: Sequence[Assessment]
    """One or more."""
    conclusion: Conclusion | None = None
    """Stop the trial with this. At the final look, None means `none`."""
    drop: Sequence[int] = ()
    """Arms to give no more patients. Two must be left."""
    allocation: Sequence[float] | None = None
    """Each arm's chance from now on, by a coin for each patient: above 0 for all but the dropped."""
    eligibility: Formula | None = None
    """From now on, a test that patients must pass as well as the study's own."""


@dataclass(frozen=True, kw_only=True)
class Remit:
    """What a monitor declares of itself, so that a study that it does not suit is refused when it is read."""

    compares_arms: bool = False
    """It speaks of the whole population, so every patient must have some chance of enrollment."""
    drops_arms: bool = False
    allocates: bool = False
    forfeits_places: bool = False
    """A dropped arm takes its share of `patients`, and of each look's count, with it."""
    subgroups: tuple[Formula, ...] = ()
    """The tests that it applies to patients."""


class Monitor(Learner):
    """Inherit from this, declare options as annotated attributes, and define `review`."""

    family: ClassVar[str] = "monitors"

    looks: Looks = Field(examples=[{"shares": [0.3, 0.6, 1]}])
    """When to look: a list of `outcomes`, `events`, `days`, or `shares` of `patients`. The last is final."""

    @abstractmethod
    def review(self, look: Look) -> Ruling:
        """Answer at one look."""

    def remit(self, setting: Setting) -> Remit:
        return Remit()
