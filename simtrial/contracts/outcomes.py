"""The kinds of outcome."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from simtrial.contracts.arrays import Flags, Floats
from simtrial.contracts.contrasts import Contrast, welch
from simtrial.contracts.data import Data
from simtrial.contracts.options import Choice
from simtrial.contracts.scales import Identity, Log, Logit, Scale
from simtrial.errors import InputError

LARGEST = 1e15


class Ending(NamedTuple):
    """How one patient's follow-up ends."""

    days: float
    """After randomization."""
    event: str
    """Its name in the log."""
    outcome: float | None = None
    """What is then known, if anything."""
    censored: bool = False


class Outcome(Choice):
    """How an outcome is drawn, when it is known, on what scale it is modelled, and how arms are compared."""

    mean_range: ClassVar[tuple[float, float]] = (-LARGEST, LARGEST)
    cure: ClassVar[str] = "Look for a huge power or exponential."
    scale: ClassVar[Scale] = Identity()
    """On which its mean is modelled."""
    censors: ClassVar[bool] = False
    """Whether an outcome is partly known while it is awaited, and may stay so."""
    has_events: ClassVar[bool] = False
    parameter: ClassVar[str] = "mean"
    """What a population states for each arm, within `mean_range`."""

    @property
    def periods(self) -> int:
        """How many of its `parameter` an arm has."""
        return 1

    @property
    def unit_days(self) -> float:
        """The days in one unit of the outcome, if it `censors`."""
        return 1.0

    def means(self, parameters: Floats) -> Floats:
        """Patients by arms, from patients by arms by `periods`."""
        return parameters[..., 0]

    def drifted(self, parameters: Floats, drift: Floats) -> Floats:
        """After a time trend that every arm shares."""
        return np.asarray(np.clip(parameters + drift, *self.mean_range))

    def potential(self, parameters: Floats, rng: np.random.Generator) -> Floats:
        """As `draw`, from patients by arms by `periods`."""
        return self.draw(self.means(parameters), rng)

    @abstractmethod
    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Outcomes, patients by arms. One draw a patient serves all the arms."""

    def longest_follow_up(self, follow_up: float | None, *, is_delayed: bool) -> float | None:
        """In days, from the study's `follow_up`; None if it ends with the study's `outcome_delay`."""
        if follow_up is not None:
            raise InputError("follow_up is for a time to an event. For this outcome, set `outcome_delay`.")
        return None

    def ending(
        self, outcome: float, censored: bool, due: float, is_missing: bool, lost_after: float
    ) -> Ending:
        """For a patient whose follow-up is `due` to end after so many days, unless they are lost first."""
        if is_missing or lost_after < due:
            return Ending(min(due, lost_after), "dropped_out")
        return Ending(due, "outcome", outcome)

    def completed(self, data: Data, weights: Floats) -> Floats:
        """A figure for each patient, whose weighted mean on each arm estimates that arm's mean.

        Here and below, outcomes are in their own direction.
        """
        return data.outcome

    def obstacle(self, data: Data, arm: int) -> str | None:
        """Why an arm's mean cannot be estimated from these patients, if it cannot."""
        return None

    def are_events(self, outcomes: Any) -> Any:
        """Of one outcome or an array of them, none censored. By default, none is an event."""
        return outcomes != outcomes

    def contrast(
        self, outcomes: Floats, censored: Flags, is_treated: Flags, weights: Floats | None, sd: float | None
    ) -> Contrast:
        """The usual test of two groups, of two or more each. Only a kind that `censors` gets `weights`."""
        return welch(outcomes, is_treated, sd)

    def tallies(self, data: Data) -> dict[str, int]:
        """This kind's own columns of `trials`."""
        return {}

    def comparisons(self, data: Data, arms: int, *, is_plain: bool) -> dict[str, Floats]:
        """The same, with a figure for each arm but the control. `is_plain` if no patient needs a weight."""
        return {}


class NormalOutcome(Outcome):
    """The mean plus normal noise."""

    kind: Literal["normal"] = "normal"
    sd: float = Field(default=1.0, ge=0, le=LARGEST)
    """The noise's standard deviation."""

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return means + self.sd * rng.standard_normal((len(means), 1))


class BinaryOutcome(Outcome):
    """1 or 0. The mean is the chance of a 1."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1.0)
    scale: ClassVar[Scale] = Logit()
    cure: ClassVar[str] = "Write it as 1 / (1 + exp(-(...))), or bound it with min and max."
    has_events: ClassVar[bool] = True

    kind: Literal["binary"] = "binary"

    def are_events(self, outcomes: Any) -> Any:
        return outcomes == 1

    def contrast(
        self, outcomes: Floats, censored: Flags, is_treated: Flags, weights: Floats | None, sd: float | None
    ) -> Contrast:
        """With the variance of the pooled risk, which makes z² Pearson's χ²."""
        return welch(outcomes, is_treated, float(outcomes.std()))

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.random((len(means), 1)) < means, dtype=float)


class CountOutcome(Outcome):
    """A Poisson count, with extra zeros if asked."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1e6)
    scale: ClassVar[Scale] = Log()
    cure: ClassVar[str] = "Write it as exp(...) of something moderate, or bound it with min and max."

    kind: Literal["count"] = "count"
    zero_inflation: float = Field(default=0.0, ge=0, le=0.99)
    """The share of patients whose count is 0 regardless. The others' rate rises, to keep the arm's mean."""

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        from scipy.stats import poisson

        at_risk = 1 - self.zero_inflation
        ranks = (rng.random((len(means), 1)) - self.zero_inflation) / at_risk
        # SciPy puts the quantile of rank 0 at −1.
        return np.asarray(np.maximum(poisson.ppf(np.maximum(ranks, 0.0), means / at_risk), 0.0))


def kind_seen_in(outcomes: Floats) -> Outcome:
    """The kind that some outcomes look like, for a population that does not state its own."""
    if np.isin(outcomes, (0, 1)).all():
        return BinaryOutcome()
    # A score is whole too, but a count piles up near 0 and trails off to the right.
    is_skewed = ((outcomes - outcomes.mean()) ** 3).mean() > 0.3 * outcomes.std() ** 3
    if outcomes.min() == 0 and is_skewed and not (outcomes % 1).any():
        return CountOutcome()
    return NormalOutcome()
