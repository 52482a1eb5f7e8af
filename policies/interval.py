"""The published design and its variations enroll the patients whose best arm is still in doubt.

Minsker, Zhao and Cheng, "Active Clinical Trials for Personalized Medicine", sections 2.2 and 7.
"""

from itertools import combinations
from math import inf
from typing import Literal

from pydantic import Field

from policies.run_in import RunInPolicy
from simtrial.contracts import Decision, Estimator, Evidence, Floats, Setting, Traits

__all__ = ["CostAdjusted", "Interval", "MultiArm", "Priority"]


class _InDoubt(RunInPolicy):
    """Two arms are in doubt when the interval for their contrast holds the difference of their costs."""

    width: float | None = Field(None, gt=0)
    """The interval's half-width, in multiples of the estimator's spread. By default, the estimator's own."""
    inside: float = Field(1.0, gt=0, le=1)
    """The chance of enrollment for a patient whose best arm is in doubt."""
    outside: float = Field(0.0, ge=0, le=1)
    """The chance of enrollment for any other patient."""
    compare: Literal["top-two", "closest-pair"] = "top-two"
    """With several arms, what must be in doubt: the leader against its strongest rival, or any two."""

    def start(self) -> None:
        self._width = self.width or self.estimator.default_width
        self._costs = self._arm_costs()
        self._pairs = list(combinations(range(len(self.setting.arms)), 2))

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            positive_chance=self.outside > 0,
            unit_invariant=self.estimator.unit_invariant(),
            arm_name_invariant=True,
            needs_interval=True,
            adaptive=self.inside != self.outside,
            size_dependent=self.run_in == "sqrt",
            handles_censoring=True,
        )

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        # The model is a stand-in, and no estimator, until every arm can be fitted.
        if self.running_in(evidence) or not isinstance(model := evidence.model, Estimator):
            return Decision(1.0, None, -inf, inf)
        prediction = model.predict(x[None])
        # For one patient and a few arms, lists are several times quicker than arrays.
        means, spreads = prediction.means[0].tolist(), prediction.spreads[0].tolist()
        intervals = []
        for earlier, later in self._contenders(means):
            contrast = means[later] - means[earlier]
            radius = self._width * spreads[earlier][later]
            lower, upper = contrast - radius, contrast + radius
            threshold = self._costs[later] - self._costs[earlier]
            intervals.append((max(lower - threshold, threshold - upper), contrast, lower, upper))
        clearance, contrast, lower, upper = min(intervals)
        return Decision(self.inside if clearance <= 0 else self.outside, contrast, lower, upper)

    def _contenders(self, means: list[float]) -> list[tuple[int, int]]:
        if self.compare == "closest-pair" or len(means) == 2:
            return self._pairs
        leader = max(range(len(means)), key=lambda arm: means[arm] - self._costs[arm])
        return [pair for pair in self._pairs if leader in pair]

    def _arm_costs(self) -> list[float]:
        return [float(cost) for cost in self.setting.costs]


class Interval(_InDoubt):
    """Enroll a patient when the interval for their contrast holds 0: the published design."""

    def _arm_costs(self) -> list[float]:
        return [0.0] * len(self.setting.arms)


class CostAdjusted(_InDoubt):
    """Enroll a patient when the interval for their contrast holds the study's `delta`."""

    def check(self, setting: Setting) -> None:
        if setting.delta is None:
            raise ValueError(
                "`cost-adjusted` needs the cost of treatment. Set `delta` at the top of the study, "
                "in outcome units (0 is valid), or use `interval`."
            )


class Priority(_InDoubt):
    """Favour the patients in doubt but give everyone a chance, so that the average effect is estimable."""

    outside: float = Field(0.2, ge=0, le=1)
    """The chance of enrollment for any other patient."""


class MultiArm(_InDoubt):
    """Enroll a patient when the choice among several arms, net of `delta`, is in doubt."""
