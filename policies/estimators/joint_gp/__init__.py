"""One Gaussian process for all arms, whose kernel is assembled from the effects that the data support."""

from policies.estimators.incremental import IncrementalEstimator
from policies.estimators.joint_gp.posterior import Posterior
from simtrial.contracts import Data, Floats, Prediction

__all__ = ["JointGaussianProcess"]


class JointGaussianProcess(IncrementalEstimator):
    """One Gaussian process for all arms, which learns which covariates matter, and how smoothly."""

    def predict(self, x: Floats) -> Prediction:
        return self.posterior.predict(x)

    def means(self, x: Floats) -> Floats:
        return self.posterior.means(x)

    def _calibrate(self, observed: Data) -> None:
        self.posterior = Posterior.learn(observed, self.scaling, len(self.setting.arms))

    def _extend(self, data: Data, first: int) -> None:
        self.posterior = self.posterior.updated(data[first:])
