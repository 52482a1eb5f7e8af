"""The standard analyses of censored times. `event` is false where a time is censored."""

from typing import Literal, NamedTuple

import numpy as np

from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.newton import Derivatives, maximize


class Curve(NamedTuple):
    """A survival curve, which has a step at each time with an event."""

    times: Floats
    at_risk: Floats
    events: Floats
    survival: Floats
    """The share without an event just after each time."""


def kaplan_meier(time: Floats, event: Flags, weights: Floats | None = None) -> Curve:
    times, position = np.unique(time, return_inverse=True)
    weights = np.ones(len(time)) if weights is None else weights
    at_risk = np.bincount(position, weights)[::-1].cumsum()[::-1]
    events = np.bincount(position, weights * event)
    steps = events > 0
    survival = np.cumprod(np.maximum(1 - events[steps] / at_risk[steps], 0))
    return Curve(times[steps], at_risk[steps].astype(float), events[steps].astype(float), survival)


def pseudo_values(time: Floats, event: Flags, horizon: float, weights: Floats) -> Floats:
    """Stand-ins for each patient's time up to `horizon`, by the infinitesimal jackknife.

    Their weighted mean is the area under the Kaplan-Meier curve, and their spread gives Greenwood's
    error. With nobody censored before `horizon`, they are the times themselves.
    """
    time, event = np.minimum(time, horizon), event & (time < horizon)
    if not event.any():
        return np.full(len(time), horizon)
    # A patient at a time, events first: the steps of tied events multiply to the one that they share.
    order, values = np.lexsort((~event, time)), np.empty(len(time))
    time, event, weights = time[order], event[order], weights[order]
    at_risk = np.maximum(np.concatenate([weights[::-1].cumsum()[::-1], [0.0]]), 1e-300)
    hazards, widths = event * weights / at_risk[:-1], np.concatenate([time[1:], [horizon]]) - time
    area_after = ((1 - hazards).cumprod() * widths)[::-1].cumsum()[::-1]
    lost_by_event = event * area_after / at_risk[1:]
    influence = (lost_by_event * hazards).cumsum() - lost_by_event
    values[order] = time[0] + area_after[0] + at_risk[0] * influence
    return values


class LogRank(NamedTuple):
    excess: Floats
    """Each group's events, less those expected if the groups were alike."""
    covariance: Floats

    @property
    def chi_square(self) -> float:
        """The statistic has one degree of freedom fewer than there are groups."""
        return float(self.excess @ np.linalg.pinv(self.covariance, rtol=1e-10, hermitian=True) @ self.excess)


def log_rank(time: Floats, event: Flags, group: Integers, groups: int) -> LogRank:
    times, position = np.unique(time, return_inverse=True)
    leaving = np.bincount(group * len(times) + position, minlength=groups * len(times)).reshape(groups, -1)
    at_risk = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]
    total, events = at_risk.sum(axis=0), np.bincount(position, event, len(times))
    shares = at_risk / total
    spread = shares * (events * (total - events) / np.maximum(total - 1, 1))
    excess = np.bincount(group, event, groups) - shares @ events
    return LogRank(excess, np.diag(spread.sum(axis=1)) - spread @ shares.T)


class Cox(NamedTuple):
    coefficients: Floats
    """Log hazard ratios."""
    covariance: Floats


def cox(
    design: Floats,
    time: Floats,
    event: Flags,
    *,
    ties: Literal["efron", "breslow"] = "efron",
    penalty: float = 1e-9,
) -> Cox:
    """Proportional hazards. The ridge `penalty` keeps collinear or separating columns finite."""
    likelihood = PartialLikelihood(design, time, event, ties=ties, penalty=penalty)
    coefficients, information, _ = maximize(likelihood, np.zeros(design.shape[1]))
    return Cox(coefficients, np.asarray(np.linalg.inv(information), dtype=float))


class PartialLikelihood:
    """Cox's likelihood, with a baseline hazard for each stratum."""

    def __init__(
        self,
        design: Floats,
        time: Floats,
        event: Flags,
        *,
        ties: str = "breslow",
        penalty: Floats | float = 0.0,
        weights: Floats | None = None,
        strata: Integers | None = None,
    ) -> None:
        count = len(time)
        strata = np.zeros(count, dtype=np.int64) if strata is None else strata
        # In falling order of time within each stratum, those at risk come first.
        self._order = order = np.lexsort((-time, strata))
        time, self._event, strata = time[order], event[order], strata[order]
        self._weights = np.ones(count) if weights is None else weights[order]
        self._events = events = np.flatnonzero(self._event)
        self._ridge = penalty * np.eye(design.shape[1])
        # A row of ones, and one for each column: NumPy is far quicker along the patients.
        self._terms = np.ones((design.shape[1] + 1, count))
        self._terms[1:] = (design[order] - design.mean(axis=0)).T
        self._event_weights = self._weights[events]
        self._sum_at_events = self._terms[1:, events] @ self._event_weights
        # Patients who share a stratum and a time share a number.
        moment = np.append(0, np.cumsum((time[1:] != time[:-1]) | (strata[1:] != strata[:-1])))
        self._first_at_risk = np.searchsorted(strata, strata[events])
        self._last_at_risk = np.searchsorted(moment, moment[events], side="right") - 1
        self._stratum_end = np.searchsorted(strata, strata, side="right")
        _, self._firsts, self._tie, sizes = np.unique(
            moment[events], return_index=True, return_inverse=True, return_counts=True
        )
        self._tied = sizes[self._tie]
        # Efron's method takes the tied events out of the risk set a fraction at a time.
        self._removed = (np.arange(len(events)) - self._firsts[self._tie]) / self._tied * (ties == "efron")
        self._removes = bool(self._removed.any())

    def __call__(self, coefficients: Floats) -> tuple[float, Derivatives]:
        predictor, risks = self._risks(coefficients)
        moments, weights = self._terms * (self._weights * risks), self._event_weights
        at_risk, shrinkage = self._at_risk(moments), self._ridge @ coefficients

        def derivatives() -> tuple[Floats, Floats]:
            averages = at_risk[1:] / at_risk[0]
            information = (moments[1:] * self._hazards(at_risk[0])) @ self._terms[1:].T
            information += self._ridge - (averages * weights) @ averages.T
            return self._sum_at_events - averages @ weights - shrinkage, information

        value = (predictor[self._events] - np.log(at_risk[0])) @ weights - shrinkage @ coefficients / 2
        return float(value), derivatives

    def residuals(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The martingale residuals. Their variances and third cumulants are the expected events."""
        risks, expected, events = self._risks(coefficients)[1], *np.empty((2, len(self._order)))
        expected[self._order] = risks * self._hazards(self._at_risk((self._weights * risks)[None])[0])
        events[self._order] = self._event
        return events - expected, expected, expected

    def tie_correction(self) -> float:
        """The log-rank test's hypergeometric variance over Breslow's, for the first column."""
        if self._tied.max(initial=1) == 1:
            return 1.0
        sizes, totals, squares = self._at_risk(self._terms[1] ** np.arange(3)[:, None])
        spreads = squares / sizes - (totals / sizes) ** 2
        corrected = spreads @ ((sizes - self._tied) / np.maximum(sizes - 1, 1))
        return float(corrected / spreads.sum()) if corrected > 1e-9 else 1.0

    def _risks(self, coefficients: Floats) -> tuple[Floats, Floats]:
        predictor = np.dot(coefficients, self._terms[1:])
        predictor -= predictor.max()
        return predictor, np.exp(np.maximum(predictor, -300))

    def _at_risk(self, moments: Floats) -> Floats:
        """The sums of each row of `moments` over the risk set of each event."""
        running = moments.cumsum(axis=1)
        sums = running.take(self._last_at_risk, axis=1)
        if self._first_at_risk.any():
            sums -= (running - moments).take(self._first_at_risk, axis=1)
            # Rounding can swallow a small stratum's sum, which is at least the patient's own term.
            sums[0] = np.maximum(sums[0], moments[0, self._events])
        if self._removes:
            sums -= (
                self._removed * np.add.reduceat(moments[:, self._events], self._firsts, axis=1)[:, self._tie]
            )
        return sums

    def _hazards(self, totals: Floats) -> Floats:
        """The cumulative baseline hazard that each patient bore."""
        steps = self._event_weights / totals
        hazards = np.bincount(self._last_at_risk, steps, len(self._order) + 1)[::-1].cumsum()[::-1]
        hazards = hazards[:-1] - hazards[self._stratum_end]
        if self._removes:
            hazards[self._events] -= np.bincount(self._tie, self._removed * steps)[self._tie]
        return np.asarray(hazards, dtype=float)
