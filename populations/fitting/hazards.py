"""A regression for censored times: proportional hazards on a baseline that is constant in each period."""

import numpy as np
from scipy.special import chdtrc

from populations.fitting.glm import Glm
from populations.fitting.regression import Regression
from populations.fitting.restricted import RestrictedMean
from populations.fitting.terms import Encoded, Source, crossed
from simtrial.contracts import Floats, Log, Records, SurvivalOutcome
from simtrial.data.reading.follow_up import observed, restricted_times
from simtrial.data.reading.strata import stratum_weights

_EVENTS_A_PERIOD = 15
_MOST_PERIODS = 16
_STAGES = 4
FALSE_TREND = 0.02
"""The chance that a constant hazard ratio passes for one that changes with time."""


class _LogHazard(Log):
    dispersion = 1.0


class _Periods:
    """Follow-up, cut where about equal numbers of events have passed."""

    def __init__(self, time: Floats, event: Floats) -> None:
        # An event on the first day has had some time to happen in.
        time = np.maximum(time, time[time > 0].min() / 2)
        count = int(np.clip(event.sum() // _EVENTS_A_PERIOD, 1, _MOST_PERIODS))
        cuts = np.unique(np.quantile(time[event > 0], np.arange(1, count) / count, method="lower"))
        self.changes = cuts[cuts < time[event > 0].max()]
        starts = np.append(0, self.changes)
        self.exposure = np.clip(time[:, None] - starts, 0, np.diff(starts, append=np.inf))
        """Each patient's time at risk in each period."""
        self.events = event[:, None] * np.eye(len(starts))[np.searchsorted(self.changes, time)]

    def hazards(self, risks: Floats) -> Floats:
        """The likeliest baseline, if patients have these multiples of it."""
        return np.asarray(self.events.sum(axis=0) / (risks @ self.exposure))


class _HazardGlm(Glm):
    """A patient's count of events is Poisson, with their share of the baseline for an exposure."""

    has_free_scatter = False

    def __init__(self, blocks: list[Floats], periods: _Periods) -> None:
        self._periods, events = periods, periods.events.sum(axis=1)
        # A weight for missing covariates would depend on the patient's own time, and bias the fit.
        super().__init__(_LogHazard(), blocks, events, np.zeros(len(events)))

    def _exposure_at(self, predictor: Floats) -> Floats:
        return np.asarray(self._periods.exposure @ self._periods.hazards(self.scale.mean(predictor)))


class HazardRegression(Regression):
    """Its predictor is minus the log hazard ratio, so that the restricted mean time rises with it."""

    def __init__(self, source: Source, records: Records, kind: SurvivalOutcome) -> None:
        event = (~observed(records).censored).astype(float)
        self._periods, self._horizon = _Periods(records.outcome, event), kind.horizon
        self._times, self._weights = restricted_times(records, kind), stratum_weights(records)
        super().__init__(source, records.arm, event, _LogHazard())

    def __call__(self, x: Encoded) -> Floats:
        return -super().__call__(x)

    def _model(self, blocks: list[Floats]) -> Glm:
        return _HazardGlm(blocks, self._periods)

    def _standardize(self) -> tuple[Floats, Floats]:
        """Kaplan-Meier's restricted means, less what the model puts down to the arms' covariates."""
        glm, assigned, patients = self._glm, self._assigned, len(self._times)
        self.baselines = self._baselines(self.scale.mean(glm.design @ glm.coefficients))
        self.scales = list(self.baselines)
        predicted = np.column_stack(
            [scale.mean(-self._design_on(arm) @ glm.coefficients) for arm, scale in enumerate(self.scales)]
        )
        weights, residuals = assigned * self._weights[:, None], self._times[:, None] - predicted
        shortfall = (weights * residuals).mean(axis=0)
        # Residuals are smaller than errors, by what the coefficients took up.
        widening = patients / max(patients - glm.freedom, 1)
        influence = widening * weights * (residuals - shortfall) + predicted - predicted.mean(axis=0)
        return predicted.mean(axis=0) + shortfall, influence.T @ influence / patients**2

    def _baselines(self, risks: Floats) -> list[RestrictedMean]:
        """One for all arms, unless the hazard ratio clearly changes with time."""
        periods, by_arm = self._periods, self._assigned.T
        hazards = periods.hazards(risks)
        seen, expected = by_arm @ periods.events, (by_arm * risks) @ periods.exposure * hazards
        self.trend_p = _trend_p(seen, expected)
        stage = np.arange(len(hazards)) * _STAGES // len(hazards)
        alike = stage[:, None] == stage
        ratios = (seen @ alike + 1) / (expected @ alike + 1) if self.is_changing else np.ones_like(seen)
        return [RestrictedMean(self._horizon, periods.changes, hazards * ratio) for ratio in ratios]

    @property
    def is_changing(self) -> bool:
        return self.trend_p < FALSE_TREND


def _trend_p(seen: Floats, expected: Floats) -> float:
    """The score test for log hazard ratios that rise or fall over the periods. Both are arms by periods."""
    arm, period = (index.ravel() for index in np.indices(seen.shape))
    arms, root = np.eye(len(seen))[arm], np.sqrt(np.maximum(expected, 1e-12)).reshape(-1, 1)
    held = root * np.hstack([arms, np.eye(seen.shape[1])[period]])
    trends = root * crossed(period[:, None].astype(float), arms[:, 1:])
    trends -= held @ np.linalg.lstsq(held, trends)[0]
    score = trends.T @ ((seen - expected).ravel() / root[:, 0])
    return float(
        chdtrc(len(score), score @ np.linalg.solve(trends.T @ trends + 1e-6 * np.eye(len(score)), score))
    )
