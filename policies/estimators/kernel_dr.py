"""The paper's AL-BV-DR (supplement S.1.3) smooths doubly robust pseudo-outcomes with a kernel."""

from typing import Literal

import numpy as np

from policies.estimators.kernel import Kernel
from policies.estimators.linear import Linear
from simtrial.contracts import Data, Floats

__all__ = ["DoublyRobustKernel"]


class DoublyRobustKernel(Kernel):
    """Smooths Wₐ = 1{A = a}(R − Q(x, a)) / π + Q(x, a) over all patients, with `kernel`'s bandwidth."""

    working_model: Literal["kernel", "linear"] = "kernel"
    """The estimator of Q, each arm's mean. It is refitted whenever the sample has grown by a quarter."""

    def _calibrate(self, observed: Data) -> None:
        kernel = Kernel(lipschitz=self.lipschitz, standardize=self.standardize)
        working = kernel if self.working_model == "kernel" else Linear()
        self._working = working.begin(self.setting).fitted(observed)
        self._rows_so_far = np.empty((0, len(self.setting.arms) + 1))
        super()._calibrate(observed)

    def _values(self, data: Data, first: int) -> Floats:
        arm = data.arm[first:]
        received = np.arange(len(arm)), arm
        pseudo_outcomes = self._working.means(data.x[first:])
        residuals = data.outcome[first:] - pseudo_outcomes[received]
        # The target share, since a logged probability can be 1 under blocks.
        pseudo_outcomes[received] += residuals / self.setting.shares[arm]
        rows = np.column_stack([np.ones(len(arm)), self.scaling.outcomes(pseudo_outcomes)])
        self._rows_so_far = np.concatenate([self._rows_so_far, rows])
        return self._rows_so_far

    def _averages(self, sums: Floats) -> Floats:
        pooled = sums.sum(axis=0)
        return np.asarray(pooled[:, 1:] / pooled[:, :1])
