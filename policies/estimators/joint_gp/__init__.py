"""One Gaussian process for all arms, whose kernel is learned from a dictionary of effects."""

from policies.estimators.joint_gp.posterior import Posterior
from simtrial.contracts import Data, Estimator, Floats, Prediction

__all__ = ["JointGaussianProcess"]

GROWTH = 1.35


class JointGaussianProcess(Estimator):
    """One Gaussian process for all arms, which learns which covariates matter, and how smoothly."""

    def start(self) -> None:
        self._learned_at = self._rows = 0

    def fit(self, data: Data) -> None:
        known = len(data) - data.imputed
        if known > self._rows and known >= GROWTH * self._learned_at:
            self.posterior = Posterior.learn(data[:known], len(self.setting.arms))
            self._learned_at = self._rows = known
        while self._rows < len(data):
            more = data[self._rows : self._rows + 64]
            self.posterior = self.posterior.updated(more)
            self._rows += len(more)

    def predict(self, x: Floats) -> Prediction:
        return self.posterior.predict(x)

    def means(self, x: Floats) -> Floats:
        return self.posterior.means(x)

    def unit_invariant(self) -> bool:
        return True
