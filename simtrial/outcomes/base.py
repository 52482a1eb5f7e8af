"""What every kind of outcome answers for."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simtrial.errors import InputError
from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.outcomes.likelihood import ExponentialFamily, Likelihood, Observations
from simtrial.parsing.options import Choice
from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.comparison import Comparison
from simtrial.stats.glm import GlmLikelihood
from simtrial.stats.links import Identity, Scale
from simtrial.stats.score_test import RegressionLikelihood
from simtrial.stats.sequential_regression import Completion
from simtrial.stats.standardization import StandardizedMeans

LARGEST = 1e15


class Ending(NamedTuple):
    """How one patient's follow-up ends."""

    days: float
    """The days since randomization."""
    event: str
    """The name of the ending in the log."""
    outcome: float | None = None
    """What is then known, if anything."""
    censored: bool = False


class Endings(NamedTuple):
    """How many patients' follow-up ends."""

    days: Floats
    dropped_out: Flags
    outcome: Floats
    """NaN where nothing is known."""
    censored: Flags


class Outcome(Choice):
    """How an outcome is drawn, when it is known, on what scale it is modelled, and how arms are compared."""

    mean_range: ClassVar[tuple[float, float]] = (-LARGEST, LARGEST)
    cure: ClassVar[str] = "Look for a huge power or exponential."
    scale: ClassVar[Scale] = Identity()
    """The scale on which its mean is modelled."""
    censors: ClassVar[bool] = False
    """Whether an outcome is partly known while it is awaited, and may stay so."""
    has_events: ClassVar[bool] = False
    measures: ClassVar[tuple[EffectMeasure, ...]] = ("difference",)
    """The measures on which arms may be compared, the usual one first."""
    undeclared_measure: ClassVar[EffectMeasure] = "difference"
    """The measure of a study that declares no analysis."""
    parameter: ClassVar[str] = "mean"
    """What a population states for each arm, within `mean_range`."""
    noun: ClassVar[str] = "a number"
    predictor_name: ClassVar[str] = "mean"
    """What an effect adds to, in this kind's usual regression."""
    means_suffice: ClassVar[bool] = True
    """Whether an analysis of patients' true means finds what one of endless outcomes would."""

    @property
    def mean_name(self) -> str:
        return "mean"

    def measure_name(self, measure: EffectMeasure) -> str:
        return f"difference in {self.mean_name}s" if measure == "difference" else measure

    @property
    def periods(self) -> int:
        """How many of its `parameter` an arm has."""
        return 1

    @property
    def unit_days(self) -> float:
        """The days in one unit of the outcome, if it `censors`."""
        return 1.0

    @property
    def possible_means(self) -> tuple[float, float]:
        return self.mean_range

    @property
    def largest_difference(self) -> float:
        """The most by which two arms' means can differ."""
        return self.possible_means[1] - self.possible_means[0]

    @classmethod
    def keys_seen_in(cls, outcomes: Floats, possible: Sequence[float] = ()) -> dict[str, Any]:
        """This kind's own keys, as a table's outcomes show them, and any values that are `possible`."""
        return {}

    def direction(self, measure: EffectMeasure) -> float:
        """1 if the measure rises with an arm's mean, and −1 if it falls."""
        return 1.0

    def utility(self, outcomes: Any) -> Any:
        """What recorded outcomes are worth. Means are of this, and it is what policies and monitors see."""
        return outcomes

    def means(self, parameters: Floats) -> Floats:
        """The mean outcomes, patients by arms, from parameters that are patients by arms by `periods`."""
        return parameters[..., 0]

    def drifted(self, parameters: Floats, drift: Floats) -> Floats:
        """The parameters after a time trend that every arm shares."""
        return np.asarray(np.clip(parameters + drift, *self.mean_range))

    def potential(self, parameters: Floats, rng: np.random.Generator) -> Floats:
        """Potential outcomes as from `draw`, given parameters that are patients by arms by `periods`."""
        return self.draw(self.means(parameters), rng)

    @abstractmethod
    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Outcomes, patients by arms. One draw a patient serves all the arms."""

    def quantiles(self, parameters: Floats, scores: Floats) -> Floats:
        """The outcomes at these standard normal scores, from parameters that are patients by `periods`."""
        raise InputError(f"a {self.kind} outcome cannot be drawn with visits. Choose another kind.")

    def support(self, parameters: Floats) -> tuple[Floats, Floats] | None:
        """If it has few values: those, and their chances, patients by values."""
        return None

    def shifted(self, means: Floats, effect: float) -> Floats:
        """These means after an `effect` on this kind's `scale`."""
        with np.errstate(divide="ignore"):
            return self.scale.mean(self.scale.link(means) + effect)

    def moved(self, outcomes: Floats, means: Floats, targets: Floats, rng: np.random.Generator) -> Floats:
        """Outcomes that were drawn with these `means`, changed just enough to have the means `targets`."""
        return outcomes + (targets - means)

    def likelihood(self, sign: float, arms: int) -> Likelihood:
        """The model that regressions fit to outcomes of this kind that have been multiplied by `sign`."""
        return ExponentialFamily(self.scale, sign)

    def longest_follow_up(self, follow_up: float | None, *, is_delayed: bool) -> float | None:
        """The most days that a patient is followed, or None if `outcome_delay` ends the follow-up."""
        if follow_up is not None:
            raise InputError("follow_up is for a time to an event. For this outcome, set `outcome_delay`.")
        return None

    def ending(
        self, outcome: float, censored: bool, due: float, is_missing: bool, lost_after: float
    ) -> Ending:
        """How follow-up ends if it is `due` to end after so many days, unless the patient is lost first."""
        if is_missing or lost_after < due:
            return Ending(min(due, lost_after), "dropped_out")
        return Ending(due, "outcome", outcome)

    def endings(self, outcome: Floats, due: Floats, is_missing: Flags, lost_after: Floats) -> Endings:
        """The `ending` of each of many patients, whose outcomes are not censored."""
        is_lost = is_missing | (lost_after < due)
        known = np.where(is_lost, np.nan, outcome)
        return Endings(np.minimum(due, lost_after), is_lost, known, np.zeros(len(due), dtype=bool))

    def time_at_risk(self, days: Any) -> Any:
        """The censored outcomes of patients awaited for so many `days`. None if the wait tells nothing."""
        return None

    def information_fraction(self, of_outcomes: float, of_calendar: float) -> float:
        """How far a trial with looks by date has come, given its shares of the outcomes and of the time."""
        return of_outcomes

    def pseudo_observations(self, data: Observations, weights: Floats) -> Floats:
        """A figure for each patient, whose weighted mean on each arm estimates that arm's mean.

        Here and below, outcomes are in their own direction.
        """
        return data.outcome

    def obstacle(self, data: Observations, arm: int) -> str | None:
        """Why an arm's mean cannot be estimated from these patients, if it cannot."""
        return None

    def admits(self, outcomes: Floats) -> Flags:
        """Which of these values an outcome of this kind can have."""
        return np.isfinite(outcomes)

    @property
    def admitted(self) -> str:
        """The values that it `admits`, in words."""
        return "a number"

    def check_supplied(self, outcomes: Floats) -> None:
        """Refuse a population's outcomes if this kind's analyses could make nothing of them."""

    def are_events(self, outcomes: Any) -> Any:
        """Whether an uncensored outcome, or each of an array of them, is an event. By default, none is."""
        return outcomes != outcomes

    def information_count(self, patients: AnalysisSet) -> float:
        """How many of the patients tell a regression something: with events, those who had one."""
        return len(patients.arm)

    def arm_means(self, patients: AnalysisSet) -> StandardizedMeans:
        """Each arm's mean, standardized over the patients after a regression on this kind's scale."""
        return patients.standardized(patients.outcome, self.scale, self.information_count(patients.observed))

    def compare(self, patients: AnalysisSet, arm: int, measure: EffectMeasure) -> Comparison | None:
        """That arm against the control on one of `measures`, or None if these patients allow no test."""
        return self.arm_means(patients).wald(arm)

    def test_name(
        self, measure: EffectMeasure, *, has_covariates: bool, has_factors: bool, has_margin: bool
    ) -> str:
        """What a protocol would call the test that `compare` makes."""
        return (
            "ANCOVA with robust (HC2) standard errors" if has_covariates or has_factors else "Welch's t test"
        )

    def main_effects(
        self, patients: AnalysisSet, completion: Completion | None = None
    ) -> tuple[Floats, RegressionLikelihood]:
        """The design and the likelihood of this kind's usual regression on the arms and the terms."""
        design, penalties = patients.regression(
            patients.terms, self.information_count(patients.observed), intercept=True
        )
        # On the identity scale, neither the outcome's level nor its units should matter to a fit.
        outcome = (completion.values if completion else patients.outcome) * patients.exposure
        offset = np.log(patients.exposure)
        if self.scale.is_linear:
            outcome = (outcome - outcome.mean()) / (outcome.std() or 1.0)
        return design, GlmLikelihood(design, outcome, self.scale, patients.weights, offset, penalties)

    def tallies(self, data: Observations) -> dict[str, int]:
        """This kind's own columns of `trials`."""
        return {}

    def comparisons(self, data: Observations, arms: int, *, is_plain: bool) -> dict[str, Floats]:
        """Columns of `trials` with a figure for each arm but the control. `is_plain` means unweighted."""
        return {}
