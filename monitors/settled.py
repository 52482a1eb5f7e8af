"""Stop once the learned rule is likely to be good enough."""

import math

import numpy as np
from pydantic import Field

from simtrial.contracts import Assessment, Estimator, Look, Looks, Model, Monitor, Ruling, Setting

__all__ = ["Settled"]

DRAWS = 400
MOST_PATIENTS = 1000
TENTHS = {"shares": [tenth / 10 for tenth in range(2, 11)]}


class Settled(Monitor):
    """Stop once the rule's regret is likely to be under `epsilon`, by the posterior of the arms' means."""

    looks: Looks = Field(TENTHS, validate_default=True)
    """When to look: a list of `outcomes`, `events`, `days`, or `shares` of `patients`. The last is final."""
    epsilon: float = Field(gt=0, examples=[0.05])
    """The regret that is good enough, in the outcome's units."""
    probability: float = Field(0.95, ge=0.5, le=0.995)
    """How likely the regret must be to lie under it."""
    estimator: Estimator = Field("joint-gp", validate_default=True)
    """The model that judges the policy's rule. It must give a joint posterior."""

    def check(self, setting: Setting) -> None:
        if type(self.estimator).joint_posterior is Model.joint_posterior:
            raise ValueError("its `estimator` gives no joint posterior. Use `joint-gp`, `glm` or `linear`.")
        if setting.outcome.censors and not self.estimator.handles_censoring:
            raise ValueError("its `estimator` would mistake a censored time for an event. Use `joint-gp`.")
        self.estimator.check(setting)

    def review(self, look: Look) -> Ruling:
        regret = self._regret_bound(look)
        if regret < self.epsilon:
            return Ruling([Assessment("settled", regret, self.epsilon, "settled")], "settled")
        return Ruling([Assessment("settled", regret, self.epsilon)])

    def _regret_bound(self, look: Look) -> float:
        """Bound the regret among all who were screened, since those enrolled may be the hardest cases."""
        x, rule, costs = look.screened[-MOST_PATIENTS:], look.rule(), self.setting.costs
        judge = rule
        if type(rule) is not type(self.estimator) or self.estimator.model_fields_set:
            judge = self.estimator.begin(self.setting, int(self.rng.integers(2**31))).fitted(look.data)
        if not len(x) or (joint := judge.joint_posterior(x)) is None:
            return math.inf
        chosen = np.arange(len(x)), (rule.means(x) - costs).argmax(axis=1)
        means = joint.means - costs
        normals = self.rng.standard_normal((joint.loadings.shape[2], DRAWS))
        losses = (joint.loadings - joint.loadings[chosen][:, None]).reshape(means.size, -1) @ normals
        losses = losses.reshape(*means.shape, DRAWS) + (means - means[chosen][:, None])[..., None]
        return float(np.quantile(losses.max(axis=1).mean(axis=0), self.probability))
