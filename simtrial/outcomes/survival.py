"""The kind of outcome that is a time to an event. Its mean is the restricted mean time."""

from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator
from scipy.special import chdtrc, lambertw, log_ndtr, ndtri

from simtrial.errors import InputError, suggest
from simtrial.outcomes.analysis_set import AnalysisSet, EffectMeasure
from simtrial.outcomes.base import LARGEST, Ending, Endings, Outcome
from simtrial.outcomes.likelihood import Likelihood, Observations
from simtrial.outcomes.proportional_hazards import ProportionalHazards
from simtrial.parsing.calendar import DAYS_IN, MOST_DAYS, parse_days
from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.comparison import Comparison
from simtrial.stats.hazards import (
    inverse_cumulative_hazard,
    restricted_mean,
    time_by_period,
    weibull_restricted_mean,
)
from simtrial.stats.links import Identity, Log, Scale
from simtrial.stats.log_rank import LogRankScore
from simtrial.stats.memo import memoized
from simtrial.stats.score_test import CoefficientScore
from simtrial.stats.standardization import StandardizedMeans
from simtrial.stats.survival import PartialLikelihood, cox, pseudo_values
from simtrial.stats.two_sample import BinomialScore

Time = Annotated[float, Field(gt=0)]
_log_rank, _pseudo_values = memoized(LogRankScore), memoized(pseudo_values)


class SurvivalOutcome(Outcome):
    """The time to an event, whose hazard is constant in each period, or Weibull."""

    mean_range: ClassVar[tuple[float, float]] = (0.0, 1e6)
    cure: ClassVar[str] = "Write a hazard as a rate times exp(...) of something moderate."
    parameter: ClassVar[str] = "hazard"
    scale: ClassVar[Scale] = Log()
    censors: ClassVar[bool] = True
    means_suffice: ClassVar[bool] = False
    predictor_name: ClassVar[str] = "log hazard"
    has_events: ClassVar[bool] = True
    measures: ClassVar[tuple[EffectMeasure, ...]] = ("hazard ratio", "difference")
    undeclared_measure: ClassVar[EffectMeasure] = "hazard ratio"

    kind: Literal["survival"] = "survival"
    per: str = "day"
    """The unit of hazards and times: minute, hour, day, week, month or year."""
    horizon: Time
    """The mean time is restricted to this: a number in `per` units, or text such as "3 years"."""
    changes: list[Time] = Field(default=[], max_length=100)
    """The times since randomization at which the hazards change. An arm then has one for each period."""
    shape: float = Field(default=1.0, ge=0.05, le=20)
    """Weibull's: the cumulative hazard is the arm's figure times the time to this power."""

    @field_validator("per")
    @classmethod
    def _check_unit(cls, per: str) -> str:
        if (unit := per.strip().lower().removesuffix("s")) not in DAYS_IN:
            raise InputError(f"{per!r} is no unit of time. {suggest(per, DAYS_IN)}")
        return unit

    @field_validator("horizon", "changes", mode="before")
    @classmethod
    def _in_own_units(cls, value: Any, known: ValidationInfo) -> Any:
        if isinstance(value, list | tuple):
            return [cls._in_own_units(each, known) for each in value]
        if not isinstance(value, str):
            return value
        with suppress(ValueError):
            return float(value)
        return parse_days(value) / DAYS_IN[known.data.get("per", "day")]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.changes and self.shape != 1:
            raise InputError("`changes` and `shape` both say how the hazard moves. Keep one.")
        if any(earlier >= later for earlier, later in pairwise(self.changes)):
            raise InputError("each of `changes` must be later than the one before. Put them in order.")
        if self.horizon * self.unit_days > MOST_DAYS:
            raise InputError(f"a horizon of {self.horizon:g} {self.per}s is too long. Check `per`.")
        return self

    @property
    def unit_days(self) -> float:
        return DAYS_IN[self.per]

    @property
    def mean_name(self) -> str:
        return "restricted mean time"

    @property
    def periods(self) -> int:
        return len(self.changes) + 1

    @property
    def _starts(self) -> Floats:
        return np.array([0.0, *self.changes])

    @property
    def largest_difference(self) -> float:
        return self.horizon

    def direction(self, measure: EffectMeasure) -> float:
        return -1.0 if measure == "hazard ratio" else 1.0

    def means(self, parameters: Floats) -> Floats:
        if self.shape != 1:
            return weibull_restricted_mean(parameters[..., 0], self.shape, self.horizon)
        means = restricted_mean(np.moveaxis(parameters, -1, 0), time_by_period(self.horizon, self._starts))[0]
        return np.asarray(np.minimum(means, self.horizon))

    def drifted(self, parameters: Floats, drift: Floats) -> Floats:
        """The drift is a log hazard ratio, so that the ratios between the arms stay as they were."""
        return np.asarray(np.clip(parameters * self.scale.mean(drift), *self.mean_range))

    def potential(self, parameters: Floats, rng: np.random.Generator) -> Floats:
        """A patient's event comes when their cumulative hazard reaches their exponential draw."""
        return self._times(parameters, rng.standard_exponential((len(parameters), 1)))

    def quantiles(self, parameters: Floats, scores: Floats) -> Floats:
        return self._times(parameters[:, None], -log_ndtr(-scores)[:, None])[:, 0]

    def _times(self, parameters: Floats, draws: Floats) -> Floats:
        if self.shape != 1:
            with np.errstate(divide="ignore", over="ignore"):
                times = (draws / np.abs(parameters[..., 0])) ** (1 / self.shape)
        else:
            times = inverse_cumulative_hazard(np.moveaxis(parameters, -1, 0), self._starts, draws)
        return np.asarray(np.minimum(times, LARGEST))

    def draw(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Times with these restricted means and a constant hazard, for a population that states no other."""
        if (means <= 0).any() or (means > self.horizon).any():
            raise InputError(f"a restricted mean time must lie between 0 and the horizon, {self.horizon:g}.")
        return SurvivalOutcome(horizon=self.horizon).potential(self._constant_hazards(means)[..., None], rng)

    def shifted(self, means: Floats, effect: float) -> Floats:
        """The `effect` is a log hazard ratio. The means are exact if the hazard is constant."""
        hazards = self._constant_hazards(means) * np.exp(effect)
        return np.asarray(-np.expm1(-hazards * self.horizon) / hazards)

    def moved(self, outcomes: Floats, means: Floats, targets: Floats, rng: np.random.Generator) -> Floats:
        """Time runs faster or slower, which keeps constant and Weibull hazards proportional."""
        factors = self._constant_hazards(means) / self._constant_hazards(targets)
        return np.asarray(np.minimum(outcomes * factors, LARGEST))

    def _constant_hazards(self, means: Floats) -> Floats:
        """The constant hazards that give these restricted means."""
        ratio = np.maximum(self.horizon / np.maximum(means, 1 / LARGEST), 1 + 1e-7)
        return np.asarray((ratio + lambertw(-ratio * np.exp(-ratio), k=np.zeros(1, int)).real) / self.horizon)

    def likelihood(self, sign: float, arms: int) -> Likelihood:
        return ProportionalHazards(self.horizon, sign, arms)

    def longest_follow_up(self, follow_up: float | None, *, is_delayed: bool) -> float:
        if is_delayed:
            raise InputError("an event is known when it happens. Remove outcome_delay, or set `follow_up`.")
        horizon = self.horizon * self.unit_days
        if follow_up is not None and follow_up < horizon * (1 - 1e-9):
            raise InputError(
                f"a follow_up of {follow_up:g} days ends before the horizon, {self.horizon:g} {self.per}s, "
                "so no trial could estimate the restricted mean. Lengthen it, or shorten the horizon."
            )
        return horizon if follow_up is None else follow_up

    def ending(
        self, outcome: float, censored: bool, due: float, is_missing: bool, lost_after: float
    ) -> Ending:
        if is_missing:
            return Ending(0.0, "dropped_out")
        unit = DAYS_IN[self.per]
        if (days := outcome * unit) <= due and days <= lost_after:
            return Ending(days, "censored" if censored else "outcome", outcome, censored)
        if lost_after < due:
            return Ending(lost_after, "dropped_out", lost_after / unit, censored=True)
        return Ending(due, "censored", due / unit, censored=True)

    def endings(self, outcome: Floats, due: Floats, is_missing: Flags, lost_after: Floats) -> Endings:
        event, last_seen = outcome * self.unit_days, np.minimum(due, lost_after)
        censored = (event > last_seen) & ~is_missing
        days, known = np.minimum(event, last_seen), np.where(censored, last_seen / self.unit_days, outcome)
        days[is_missing], known[is_missing] = 0.0, np.nan
        return Endings(days, is_missing | (censored & (lost_after < due)), known, censored)

    def time_at_risk(self, days: Any) -> Any:
        return days / self.unit_days

    def information_fraction(self, of_outcomes: float, of_calendar: float) -> float:
        """Nobody knows how many events the last look will have, so the calendar stands in for them."""
        return of_calendar

    def pseudo_observations(self, data: Observations, weights: Floats) -> Floats:
        values = np.empty(len(data.arm))
        for arm in np.bincount(data.arm).nonzero()[0].tolist():
            own = data.arm == arm
            values[own] = _pseudo_values(data.outcome[own], ~data.censored[own], self.horizon, weights[own])
        return values

    def obstacle(self, data: Observations, arm: int) -> str | None:
        times = data.outcome[own := data.arm == arm]
        # A curve that has fallen to 0 is known for ever.
        if (last := times.max(initial=0)) < self.horizon * (1 - 1e-9) and data.censored[own][
            times == last
        ].any():
            return "was not followed as far as the horizon"
        return None

    def are_events(self, outcomes: Any) -> Any:
        return outcomes >= 0

    def information_count(self, patients: AnalysisSet) -> float:
        return float(np.count_nonzero(~patients.censored))

    def arm_means(self, patients: AnalysisSet) -> StandardizedMeans:
        """The restricted means, by linear regression of their pseudo-observations."""
        times = self.pseudo_observations(patients, patients.weights)
        return patients.standardized(times, Identity(), self.information_count(patients))

    def compare(self, patients: AnalysisSet, arm: int, measure: EffectMeasure) -> Comparison | None:
        if measure == "difference":
            if self.obstacle(patients, 0) or self.obstacle(patients, arm):
                return None
            # The share of the horizon that is lost lies between 0 and 1, and is as skewed as a risk.
            lost = 1 - self.pseudo_observations(patients, patients.weights) / self.horizon
            means = patients.standardized(lost, Identity(), self.information_count(patients))
            return means.score(arm, BinomialScore, is_ratio=False, is_binary=False, unit=-self.horizon)
        pair = patients.pair(arm)
        if not any(has_events := (np.bincount(pair.arm, ~pair.censored) > 0).tolist()):
            return None
        if not (pair.covariates.size or pair.factors.size) and (pair.weights == 1).all():
            return _log_rank(pair.outcome, ~pair.censored, pair.arm == 1)
        design, likelihood = self.main_effects(pair)
        runs_off = 0.0 if all(has_events) else np.inf if has_events[1] else -np.inf
        return CoefficientScore(
            likelihood, design, pair.weights, runs_off=runs_off, least_dispersion=likelihood.tie_correction()
        )

    def test_name(
        self, measure: EffectMeasure, *, has_covariates: bool, has_factors: bool, has_margin: bool
    ) -> str:
        if measure == "difference":
            model = (
                "by regression of pseudo-observations"
                if has_covariates or has_factors
                else "by Kaplan and Meier's method"
            )
            return f"the robust score test of restricted mean times, {model}"
        stratified = "stratified " * has_factors
        return (
            f"the robust score test in a {stratified}Cox model"
            if has_covariates
            else f"the {stratified}log-rank test"
        )

    def main_effects(
        self, patients: AnalysisSet, completion: object = None
    ) -> tuple[Floats, PartialLikelihood]:
        design, penalties = patients.regression(
            patients.covariates, self.information_count(patients), intercept=False
        )
        return design, PartialLikelihood(
            design,
            patients.outcome,
            ~patients.censored,
            penalty=penalties,
            weights=patients.weights,
            strata=patients.strata,
        )

    def tallies(self, data: Observations) -> dict[str, int]:
        return {"events": int((~data.censored).sum())}

    def comparisons(self, data: Observations, arms: int, *, is_plain: bool) -> dict[str, Floats]:
        """The hazard ratio against the control with its 95% interval, and the two-sided log-rank test."""
        time, event = data.outcome, ~data.censored
        logs, errors, chi_squares = np.full((3, arms - 1), np.nan)
        has_events = np.bincount(data.arm, event, arms) > 0
        if is_plain and has_events[0] and has_events[1:].any():
            # An arm with no events has no finite ratio, and says nothing of the others'.
            rows, fitted = has_events[data.arm], np.flatnonzero(has_events[1:])
            if arms == 2 and not (test := _log_rank(time, event, data.arm == 1)).has_ties:
                logs[0], errors[0] = test.estimate, test.fit.information.item() ** -0.5
            else:
                fit = cox(1.0 * (data.arm[rows, None] == fitted + 1), time[rows], event[rows])
                logs[fitted], errors[fitted] = fit.coefficients, np.sqrt(fit.covariance.diagonal())
        for arm in range(1, arms) if is_plain else ():
            rows = (data.arm == 0) | (data.arm == arm)
            if has_events[0] or has_events[arm]:
                chi_squares[arm - 1] = _log_rank(time[rows], event[rows], data.arm[rows] == arm).chi_square
        with np.errstate(over="ignore"):
            return {
                "hazard_ratio": np.exp(logs),
                "hazard_ratio_lower": np.exp(logs - ndtri(0.975) * errors),
                "hazard_ratio_upper": np.exp(logs + ndtri(0.975) * errors),
                "log_rank": chi_squares,
                "log_rank_p": chdtrc(1, chi_squares),
            }
