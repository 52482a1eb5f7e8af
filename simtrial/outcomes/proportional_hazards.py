"""The likelihood of a time to an event: the predictor is a log hazard ratio, and the mean is restricted."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import chdtrc

from simtrial.outcomes.likelihood import LEAST_INFORMATION, Agreement, Baseline, Observations, Semiparametric
from simtrial.stats.arrays import Floats
from simtrial.stats.breslow import BreslowBaseline, breslow
from simtrial.stats.hazards import (
    inverse_cumulative_hazard,
    refined_starts,
    restricted_mean,
    split_follow_up,
    time_by_period,
)
from simtrial.stats.newton import Derivatives, maximize
from simtrial.stats.survival import cox, kaplan_meier

DRIFT = 0.1
"""The prior standard deviation of an arm's drift in log hazard, for one standard deviation of lateness."""
FALSE_TREND = 0.02
"""The chance that a constant hazard ratio passes for one that changes with time."""
_MOST_PERIODS, _EVENTS_A_PERIOD = 8, 10
_MOST_POOLED_PERIODS, _EVENTS_A_POOLED_PERIOD = 16, 15
_MISPLACED = 0.04
"""The share of the events before the horizon that a period of a population's hazard may misplace."""
_INSTANT = 1e-6
"""The length, as a share of the horizon, of the period in which tied events happen."""
_DRIFT_STEPS = 5
_STAGES = 4
_LARGEST_LOG = 30.0


@dataclass(frozen=True)
class ProportionalHazards(Semiparametric):
    """The baseline hazard is constant in each period. The arms share it, but for a drift of their own.

    A patient's count of events is then Poisson. `regress` needs no periods, and fits Cox's model.
    """

    effect: ClassVar[str] = "hazard ratio"
    description: ClassVar[str] = (
        "times to an event, from a hazard that is constant in each of several periods"
    )
    agreement_note: ClassVar[str] = (
        "the means are restricted ones, the event-free shares are at the horizon, and the gap is between "
        "the fitted curve and Kaplan-Meier's up to there"
    )

    horizon: float
    sign: float
    arms: int
    starts: Floats = field(default_factory=lambda: np.zeros(1))
    """When the periods begin. They hold about equal numbers of events."""
    hazards: Floats = field(default_factory=lambda: np.ones((1, 1)))
    """The baseline hazard, arms by periods."""

    def given(self, data: Observations, predictor: Floats) -> Self:
        time, event = self._times(data), ~data.censored
        periods = min(1 + int(event.sum()) // _EVENTS_A_PERIOD, _MOST_PERIODS)
        cuts = np.sort(time[event])[np.arange(1, periods) * event.sum() // periods]
        starts = _starts(cuts, time[event])
        events, exposures = split_follow_up(time, event, starts, data.arm, self.arms, _ratios(predictor))
        return replace(self, starts=starts, hazards=_drifting_hazards(events, exposures))

    def log_likelihood(self, data: Observations, predictor: Floats) -> Floats:
        return ~data.censored * predictor - self._expected_events(data, predictor)

    def working_response(self, data: Observations, predictor: Floats) -> tuple[Floats, Floats]:
        expected = self._expected_events(data, predictor) + LEAST_INFORMATION
        return expected, ~data.censored / expected - 1

    def moments(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        return _compiled_moments()(
            predictors, self.hazards, self._lengths, self.sign, LEAST_INFORMATION, _LARGEST_LOG
        )

    def informative(self, data: Observations) -> int:
        return int((~data.censored & (self._times(data) < self.horizon)).sum())

    def regress(self, design: Floats, data: Observations, penalty: float) -> tuple[Floats, Floats]:
        return cox(design, self._times(data), ~data.censored, ties="breslow", penalty=penalty)

    def baseline(self, data: Observations, predictor: Floats, loadings: Floats) -> Baseline:
        steps = breslow(predictor, loadings, self._times(data), ~data.censored, self.horizon)
        return BreslowBaseline(steps, self.horizon)

    def for_population(self, data: Observations) -> Semiparametric:
        time, event = self._times(data), ~data.censored
        instant = _INSTANT * self.horizon
        shortest = max(float(time[time > 0].min() / 2), 2 * instant)
        pooled = _PooledHazards(self.horizon, self.sign, self.arms, shortest=shortest, lead=instant / 2)
        tolerance, time = _MISPLACED * (event & (time <= self.horizon)).sum(), pooled._times(data)
        periods = int(np.clip(event.sum() // _EVENTS_A_POOLED_PERIOD, 1, _MOST_POOLED_PERIODS))
        cuts = np.quantile(time[event], np.arange(1, periods) / periods, method="lower") + instant / 2
        starts = _starts(cuts, time[event])
        starts = refined_starts(time, event, starts, instant=instant, until=self.horizon, tolerance=tolerance)
        return replace(pooled, starts=starts)

    def quantiles(self, predictors: Floats, chances: Floats) -> Floats:
        return inverse_cumulative_hazard(self.hazards.T, self.starts, -np.log(chances) / _ratios(predictors))

    def agreement(self, data: Observations, weights: Floats, simulated: Floats) -> Agreement:
        time, simulated = self.sign * data.outcome, np.sort(simulated)
        curve = kaplan_meier(time, ~data.censored, weights)
        # Times of 0 are rounded ones, which a continuous curve cannot follow.
        steps = curve.times[(curve.times > 0) & (curve.times <= self.horizon)]
        at = np.concatenate([steps - 2 * _INSTANT * self.horizon, steps, [self.horizon]])
        source = np.append(1, curve.survival)[np.searchsorted(curve.times, at, side="right")]
        fitted = 1 - np.searchsorted(simulated, at, side="right") / len(simulated)
        return Agreement(
            gap=float(np.abs(source - fitted).max()),
            patients=int((~data.censored | (time >= self.horizon)).sum()),
            figures={"source event-free": float(source[-1]), "fitted event-free": float(fitted[-1])},
            event_shares=(float(1 - source[-1]), float(1 - fitted[-1])),
        )

    @cached_property
    def _lengths(self) -> Floats:
        return time_by_period(self.horizon, self.starts)

    def _times(self, data: Observations) -> Floats:
        return self.sign * data.outcome

    def _expected_events(self, data: Observations, predictor: Floats) -> Floats:
        cumulative = np.vecdot(time_by_period(self._times(data), self.starts), self.hazards[data.arm])
        return np.asarray(cumulative * _ratios(predictor))


@dataclass(frozen=True)
class _PooledHazards(ProportionalHazards):
    """The periods are finer and fixed, and the arms do not drift unless a test shows that they differ."""

    shortest: float = 0.0
    """Times are raised to this, since an event on the first day has had some time to happen in."""
    lead: float = 0.0
    """Events are brought forward by this, so that a period of tied events has them in its middle."""

    def given(self, data: Observations, predictor: Floats) -> Self:
        events, exposures = (each.sum(axis=0) for each in self._split(data, predictor))
        hazards = np.divide(events, exposures, out=np.zeros(len(events)), where=events > 0)
        if not events[-1]:
            # This period begins where the follow-up ends, so it takes the average hazard until then.
            hazards[-1] = np.average(hazards[:-1], weights=np.diff(self.starts))
        return replace(self, hazards=np.tile(hazards, (self.arms, 1)))

    def by_arm(self, data: Observations, predictor: Floats) -> tuple[Self, list[tuple[str, float]]]:
        pooled, (events, exposures) = self.given(data, predictor), self._split(data, predictor)
        expected = exposures * pooled.hazards
        if not (p := _trend_p(events, expected)) < FALSE_TREND:
            course = "shows no clear trend with time, so the arms share a baseline hazard"
            return pooled, [(f"The hazard ratio {course}", p)]
        stage = np.arange(len(self.starts)) * _STAGES // len(self.starts)
        alike = stage[:, None] == stage
        ratios = (events @ alike + 1) / (expected @ alike + 1)
        course = "so each arm has its own baseline hazard, and the best arm can depend on prognosis"
        return replace(self, hazards=pooled.hazards * ratios), [
            (f"The hazard ratio changes with time, {course}", p)
        ]

    def means(self, predictors: Floats) -> Floats:
        """A population asks for these once, which would not repay the loading of compiled code."""
        means = restricted_mean(self.hazards.T, self._lengths, _ratios(predictors))[0]
        return np.asarray(self.sign * np.minimum(means, self.horizon))

    def _times(self, data: Observations) -> Floats:
        return np.asarray(np.maximum(super()._times(data), self.shortest) - self.lead * ~data.censored)

    def _split(self, data: Observations, predictor: Floats) -> tuple[Floats, Floats]:
        time, event = self._times(data), ~data.censored
        return split_follow_up(time, event, self.starts, data.arm, self.arms, _ratios(predictor))


@cache
def _compiled_moments() -> Callable[..., tuple[Floats, Floats, Floats]]:
    """The loop is imported at its first use, so that other trials need not load numba."""
    from simtrial.stats.compiled import restricted_moments

    return restricted_moments


def _ratios(predictors: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(predictors, _LARGEST_LOG)))


def _starts(cuts: Floats, event_times: Floats) -> Floats:
    """The distinct starts of periods, each of which holds an event."""
    return np.unique(np.append(0.0, cuts[cuts < event_times.max()]))


def _drifting_hazards(events: Floats, exposures: Floats) -> Floats:
    """The hazards, arms by periods, at the posterior mode of each period's hazard and each arm's drift."""
    lateness = np.arange(events.shape[1]) - (events.shape[1] - 1) / 2
    lateness /= lateness.std() or 1.0
    precision, totals, trends = DRIFT**-2, events.sum(axis=0), events @ lateness

    def hazards(drifts: Floats) -> tuple[Floats, Floats]:
        ratios = np.exp(np.outer(drifts, lateness))
        at_risk = (ratios * exposures).sum(axis=0)
        return ratios * totals / at_risk, at_risk

    def profile(drifts: Floats) -> tuple[float, Derivatives]:
        fitted, at_risk = hazards(drifts)
        shrinkage = precision * drifts

        def derivatives() -> tuple[Floats, Floats]:
            # The information is that with the periods' hazards held, which is diagonal and never too small.
            expected = fitted * exposures
            return trends - expected @ lateness - shrinkage, np.diag(expected @ lateness**2 + precision)

        return (trends - shrinkage / 2) @ drifts - totals @ np.log(at_risk), derivatives

    mode = maximize(profile, np.zeros(len(events)), most_steps=_DRIFT_STEPS, is_last=lambda *_: False)
    return hazards(mode.point)[0]


def _trend_p(events: Floats, expected: Floats) -> float:
    """The score test for log hazard ratios that rise or fall over the periods. Both are arms by periods."""
    arm, period = (index.ravel() for index in np.indices(events.shape))
    arms, root = np.eye(len(events))[arm], np.sqrt(np.maximum(expected, 1e-12)).reshape(-1, 1)
    held = root * np.hstack([arms, np.eye(events.shape[1])[period]])
    trends = root * period[:, None] * arms[:, 1:]
    trends -= held @ np.linalg.lstsq(held, trends)[0]
    score = trends.T @ ((events - expected).ravel() / root[:, 0])
    information = trends.T @ trends + 1e-6 * np.eye(len(score))
    return float(chdtrc(len(score), score @ np.linalg.solve(information, score)))
