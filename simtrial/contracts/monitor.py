"""A monitor says when to look, is shown what is known then, and rules on what is to be done."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from simtrial.contracts.component import Learner
from simtrial.contracts.contrast import Contrast
from simtrial.contracts.estimator import Model
from simtrial.contracts.looks import Looks
from simtrial.contracts.setting import Setting
from simtrial.data.sample import Data
from simtrial.parsing.formula import Formula
from simtrial.stats.arrays import Floats

Conclusion = Literal["efficacy", "futility", "equivalence", "settled", "none"]


@dataclass(kw_only=True, eq=False)
class LookStatus:
    """This says when a look took place, and how far the trial had come."""

    number: int
    """Looks are numbered from 1."""
    is_final: bool
    """A look is final if it is the last one planned, or the trial can reach no other."""
    day: float
    enrolled: int
    outcomes: int
    """This many outcomes are known. A censored time does not count."""
    events: int | None
    """The count of events is None if the outcome has none."""
    progress: float
    """The trial has come this far toward its last look, from 0 to 1."""
    arms: tuple[int, ...]
    """These arms have not been dropped."""


class Look(LookStatus, ABC):
    """A look shows what is known, with higher better. Read it within `review`, and do not keep it."""

    @property
    @abstractmethod
    def data(self) -> Data:
        """Return the patients whose outcomes are known and, with times, those still at risk, censored."""

    @property
    def followed(self) -> Data:
        """Return all the randomized, in that order, with their readings so far and NaN for no outcome."""
        return self.data

    @property
    @abstractmethod
    def screened(self) -> Floats:
        """Return the features of all the eligible patients screened, enrolled or not."""

    @property
    @abstractmethod
    def is_representative(self) -> bool:
        """Say whether each arm's `data` are a random sample of the eligible. If not, their means mislead."""

    @property
    @abstractmethod
    def information(self) -> float:
        """Return a number proportional to the variance of a `contrast`'s sum: without weights, a count."""

    @abstractmethod
    def contrast(self, arm: int, among: Formula | None = None, *, sd: float | None = None) -> Contrast:
        """An arm against the control by the study's analysis, for all the eligible or `among` a subgroup.

        An unweighted test of means takes `sd` as known, if it is given.
        """

    @abstractmethod
    def weighted_means(self) -> tuple[Floats, Floats]:
        """Return the population's mean on each of `arms`, with errors taken as independent, or NaN."""

    def effective_sizes(self) -> Floats:
        """For each of `arms`, the size of a plain sample whose mean is as precise as `weighted_means`."""
        return np.bincount(self.data.arm, minlength=max(self.arms) + 1)[list(self.arms)].astype(float)

    @abstractmethod
    def rule(self) -> Model:
        """Return what the policy would learn if the trial ended here."""


class Assessment(NamedTuple):
    """An assessment tests one hypothesis at one look, and becomes a row of `looks`."""

    hypothesis: str
    statistic: float
    bound: float
    decision: Conclusion | Literal["continue"] = "continue"
    """`efficacy` rejects the hypothesis."""


class Ruling(NamedTuple):
    """A ruling is a monitor's answer at one look."""

    assessments: Sequence[Assessment]
    """There must be at least one assessment."""
    conclusion: Conclusion | None = None
    """Stop the trial with this. At the final look, None means `none`."""
    drop: Sequence[int] = ()
    """These arms get no more patients. Two must be left."""
    allocation: Sequence[float] | None = None
    """Each arm has this chance from now on, by simple randomization: above 0 for all but the dropped."""
    eligibility: Formula | None = None
    """From now on, patients must pass this test as well as the study's own."""
    futility: float = -math.inf
    """An arm with a z under this would have gone no further. The estimates after stopping allow for that."""


@dataclass(frozen=True, kw_only=True)
class Remit:
    """A monitor declares these traits, so that a study that it does not suit is refused when it is read."""

    compares_arms: bool = False
    """It speaks of the whole population, so every patient must have some chance of enrollment."""
    drops_arms: bool = False
    allocates: bool = False
    forfeits_places: bool = False
    """A dropped arm takes its share of `patients`, and of each look's count, with it."""
    subgroups: tuple[Formula, ...] = ()
    """The tests that it applies to patients."""
    sequential_alpha: float | None = None
    """If it holds each arm's `contrast` to z bounds, this is their level, and estimates allow for them."""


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
