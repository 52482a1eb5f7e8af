"""The log-rank test of any hazard ratio, from the numbers at risk in two groups.

It is Cox's score test without covariates, strata or weights, where a value costs a tenth as much.
"""

import math
from functools import cached_property

import numpy as np

from simtrial.stats.arrays import Flags, Floats
from simtrial.stats.comparison import Comparison, skewness_corrected
from simtrial.stats.newton import Derivatives, Maximum, maximize
from simtrial.stats.score_test import most_skewness

RIDGE = 1e-9


class LogRankScore(Comparison):
    is_ratio = True

    def __init__(self, time: Floats, event: Flags, is_second: Flags) -> None:
        """There must be an event."""
        order = time.argsort()
        time, is_second, events = time[order], is_second[order], event[order].nonzero()[0]
        moments, later = time[events], is_second[::-1].cumsum(dtype=float)[::-1]
        earlier = time.searchsorted(moments)
        at_risk, self._second = len(time) - earlier, later[earlier]
        self._first, self._sizes = at_risk - self._second, (len(time) - later.item(0), later.item(0))
        self._events, self._observed = len(events), int(np.count_nonzero(is_second[events]))
        self._held: dict[float, tuple[float, float, float]] = {}
        self.has_ties = bool((moments[1:] == moments[:-1]).any())
        spreads = self._first * self._second / at_risk**2
        self._variance, self._tie_correction = float(spreads.sum()), 1.0
        if self.has_ties:
            tied = moments.searchsorted(moments, side="right") - moments.searchsorted(moments)
            untied, self._variance = (
                self._variance,
                float(spreads @ ((at_risk - tied) / np.maximum(at_risk - 1, 1))),
            )
            if self._variance > 1e-9:
                self._tie_correction = self._variance / untied

    @property
    def chi_square(self) -> float:
        """The usual statistic for equal hazards, with the hypergeometric variance."""
        excess = self._observed - float((self._second / (self._first + self._second)).sum())
        return excess**2 / self._variance if self._variance > 1e-12 else math.nan

    @cached_property
    def fit(self) -> Maximum:
        """The greatest partial likelihood, with Breslow's treatment of ties."""

        def likelihood(point: Floats) -> tuple[float, Derivatives]:
            log_ratio = point.item()
            # Each risk set's total is over the larger risk, which cannot overflow.
            first, second = math.exp(max(min(-log_ratio, 0), -300)), math.exp(max(min(log_ratio, 0), -300))
            totals = np.log(first * self._first + second * self._second).sum()
            value = self._observed * log_ratio - self._events * max(log_ratio, 0) - totals

            def derivatives() -> tuple[Floats, Floats]:
                score, information, _ = self._cumulants(log_ratio)
                return np.array([score]), np.array([[information]])

            return float(value) - RIDGE * log_ratio**2 / 2, derivatives

        return maximize(likelihood, np.zeros(1))

    @property
    def estimate(self) -> float:
        if 0 < self._observed < self._events:
            return self.fit.point.item()
        return math.inf if self._observed else -math.inf

    def approximation(self, null: float) -> tuple[float, float]:
        score, information, _ = self._cumulants(null)
        return null + score / information, min(math.sqrt(self._tie_correction / information), 2.0)

    def statistic(self, null: float) -> float:
        score, _, skewness = self._cumulants(null)
        return skewness_corrected(score / math.sqrt(self.information(null)), skewness)

    def information(self, null: float) -> float:
        return self._tie_correction * self._cumulants(null)[1]

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """The score, its information and its skewness."""
        if null not in self._held:
            null_within = min(max(null, -300), 300)
            second = math.exp(null_within) * self._second
            totals = self._first + second
            first, second = self._first / totals, second / totals
            expected = float(first.sum()), float(second.sum())
            variance = expected[0] * expected[1] / self._events
            skewness = variance * (expected[0] - expected[1]) / self._events / max(variance, 1e-100) ** 1.5
            most = most_skewness(self._sizes, null_within, self._events)
            score, information = self._observed - expected[1] - RIDGE * null, float(first @ second) + RIDGE
            self._held[null] = score, information, min(max(skewness, -most), most)
        return self._held[null]
