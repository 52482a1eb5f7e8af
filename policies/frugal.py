"""Spend a fixed screening effort on the patients whose outcomes would improve the rule most."""

import math
from bisect import bisect_left, bisect_right
from collections import deque

import numpy as np
from pydantic import Field

from policies.estimators.joint_gp import JointGaussianProcess
from policies.estimators.joint_gp.posterior import Posterior
from policies.run_in import RunInPolicy
from simtrial.contracts import Decision, Estimator, Evidence, Floats, Setting, Traits

__all__ = ["Frugal"]

REFERENCE = 500
FLOOR = 0.15
DOUBT = 1.5
REPLAN = 1.08
HORIZON = 60
POWER = 1.0


class Frugal(RunInPolicy):
    """Enroll the patients whose outcomes would improve the rule most, at a set screening effort."""

    estimator: Estimator = Field("joint-gp", validate_default=True)
    """The model behind the decisions and the final rule. It must be `joint-gp`."""
    screen_ratio: float = Field(4.0, ge=1, le=100)
    """How many patients are screened for each one offered a place, run-in included."""

    def check(self, setting: Setting) -> None:
        if not isinstance(self.estimator, JointGaussianProcess):
            raise ValueError("frugal needs joint-gp")

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            positive_chance=True,
            unit_invariant=True,
            arm_name_invariant=True,
            needs_interval=True,
        )

    def start(self) -> None:
        self._recent: deque[Floats] = deque(maxlen=REFERENCE)
        self._screened = 0
        self._offers = 0.0
        self._planned_at = 0

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        self._recent.append(x)
        decision = self._decide(x, evidence)
        self._screened += 1
        self._offers += decision.probability
        return decision

    def _decide(self, x: Floats, evidence: Evidence) -> Decision:
        if self.running_in(evidence):
            return Decision(1.0, None, -math.inf, math.inf)
        progress = evidence.outcomes_known + evidence.randomized
        if progress >= REPLAN * self._planned_at:
            model = evidence.model
            if not isinstance(model, JointGaussianProcess):
                return Decision(1.0, None, -math.inf, math.inf)
            self._plan = _Plan(model.posterior, np.array(self._recent), self.setting)
            self._planned_at = progress
        aim = 1 + 0.98 * (self.screen_ratio - 1)
        rate = 1 / max(aim + (aim * self._offers - self._screened) / HORIZON, 1.0)
        above, level, estimate, spread = self._plan.place(x)
        floor = FLOOR * rate
        quota = (rate - floor) / (1 - floor)
        chosen = min(max((quota - above) / level, 0.0), 1.0)
        reach = self.estimator.default_width * spread
        return Decision(1 - (1 - floor) * (1 - chosen), estimate, estimate - reach, estimate + reach)


class _Plan:
    def __init__(self, posterior: Posterior, recent: Floats, setting: Setting) -> None:
        self.posterior = posterior
        self.costs = setting.costs
        loadings, covariance = posterior.terms.loadings, posterior.covariance
        self.by_arm = loadings * posterior.weights * posterior.scaling.outcome_unit
        basis = posterior.basis(recent)
        net = basis @ self.by_arm.T - self.costs
        ranking = np.argsort(-net, axis=1)
        net = np.take_along_axis(net, ranking, axis=1) / posterior.noise
        stakes = np.zeros_like(covariance)
        for place in range(1, len(loadings)):
            contrast = basis * (loadings[ranking[:, 0]] - loadings[ranking[:, place]])
            shared = contrast @ covariance
            spread = DOUBT * np.sqrt(np.einsum("ij,ij->i", shared, contrast))
            gap = (net[:, 0] - net[:, place]) / spread
            shared *= np.sqrt((np.exp(-0.5 * gap**2) + 1e-9) / spread**POWER)[:, None]
            stakes += shared.T @ shared
        self.forms = np.hstack([stakes, covariance])
        self.shares = setting.shares
        self.worths = sorted(self.worth(basis)[0].tolist())

    def worth(self, basis: Floats) -> tuple[Floats, Floats]:
        loadings = self.posterior.terms.loadings
        design = (basis[:, None, :] * loadings).reshape(-1, basis.shape[1])
        mapped = (design @ self.forms).reshape(len(design), 2, -1)
        forms = np.vecdot(mapped, design[:, None, :])
        return (forms[:, 0] / (1 + forms[:, 1])).reshape(len(basis), -1) @ self.shares, mapped[:, 1]

    def place(self, x: Floats) -> tuple[float, float, float, float]:
        basis = self.posterior.basis(x[None])
        worths, shared = self.worth(basis)
        worth, count = float(worths[0]), len(self.worths) + 1
        low, high = (
            bisect_left(self.worths, worth * (1 - 1e-7)),
            bisect_right(self.worths, worth * (1 + 1e-7)),
        )
        means = self.by_arm @ basis[0]
        a, b = sorted((means - self.costs).argsort()[-2:].tolist())
        loadings = self.posterior.terms.loadings
        variance = (shared[b] - shared[a]) @ (basis[0] * (loadings[b] - loadings[a]))
        spread = self.posterior.noise * math.sqrt(max(variance, 0))
        return (count - 1 - high) / count, (high - low + 1) / count, float(means[b] - means[a]), spread
