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
    times, at_risk, events, survival = kaplan_meier(time, event, weights)
    if not len(times):
        return np.full(len(time), horizon)
    area_after = (survival * np.diff(times, append=horizon))[::-1].cumsum()[::-1]
    left = at_risk - events
    lost_by_event = np.divide(area_after, left, out=np.zeros(len(times)), where=left > 1e-12 * at_risk)
    passed = np.searchsorted(times, time, side="right")
    gained_at_risk = np.append(0, np.cumsum(lost_by_event * events / at_risk))[passed]
    influence = gained_at_risk - event * lost_by_event[passed - 1]
    return np.asarray(times[0] + area_after[0] + weights.sum() * influence)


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


def log_rank_terms(time: Floats, event: Flags, is_treated: Flags, weights: Floats) -> tuple[Floats, float]:
    """Each patient's part in the treated's weighted excess of events; and its slope in the log ratio."""
    _, position = np.unique(time, return_inverse=True)
    at_risk = np.bincount(position, weights)[::-1].cumsum()[::-1]
    share = np.bincount(position, weights * is_treated)[::-1].cumsum()[::-1] / at_risk
    events = np.bincount(position, weights * event)
    hazards = events / at_risk
    expected = is_treated * hazards.cumsum()[position] - (share * hazards).cumsum()[position]
    return weights * (event * (is_treated - share[position]) - expected), float(
        events @ (share * (1 - share))
    )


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
    order = np.argsort(-time, kind="stable")
    centred = design[order] - design.mean(axis=0)
    likelihood = _PartialLikelihood(centred, time[order], event[order], ties, penalty)
    coefficients, information, _ = maximize(likelihood, np.zeros(design.shape[1]))
    return Cox(coefficients, np.asarray(np.linalg.inv(information), dtype=float))


class _PartialLikelihood:
    """Cox's likelihood. Patients are in falling order of time, so those at risk come first."""

    def __init__(self, design: Floats, time: Floats, event: Flags, ties: str, penalty: float) -> None:
        self._ridge = penalty * np.eye(design.shape[1])
        self._events = np.flatnonzero(event)
        # A row of ones, and one for each column: NumPy is far quicker along the patients.
        self._terms = np.ones((design.shape[1] + 1, len(design)))
        self._terms[1:] = design.T
        self._sum_at_events = event @ design
        _, self._firsts, self._tie, sizes = np.unique(
            -time[event], return_index=True, return_inverse=True, return_counts=True
        )
        self._last_at_risk = np.searchsorted(-time, -time[event], side="right") - 1
        # Efron's method takes the tied events out of the risk set a fraction at a time.
        rank = np.arange(len(self._events)) - self._firsts[self._tie]
        self._removed = rank / sizes[self._tie] * (ties == "efron")
        self._removes = bool(self._removed.any())

    def __call__(self, coefficients: Floats) -> tuple[float, Derivatives]:
        columns, events = self._terms[1:], self._events
        predictor = np.dot(coefficients, columns)
        predictor -= predictor.max()
        risks = np.exp(np.maximum(predictor, -300))
        moments = self._terms * risks
        at_risk = moments.cumsum(axis=1).take(self._last_at_risk, axis=1)
        if self._removes:
            at_risk -= self._removed * np.add.reduceat(moments[:, events], self._firsts, axis=1)[:, self._tie]
        totals, shrinkage = at_risk[0], self._ridge @ coefficients

        def derivatives() -> tuple[Floats, Floats]:
            averages = at_risk[1:] / totals
            hazards = np.bincount(self._last_at_risk, 1 / totals, len(risks))[::-1].cumsum()[::-1]
            if self._removes:
                hazards[events] -= np.bincount(self._tie, self._removed / totals)[self._tie]
            information = (moments[1:] * hazards) @ columns.T - averages @ averages.T
            return self._sum_at_events - averages.sum(axis=1) - shrinkage, information + self._ridge

        value = predictor[events].sum() - np.log(totals).sum() - shrinkage @ coefficients / 2
        return float(value), derivatives
