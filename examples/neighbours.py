"""An estimator: each arm's average among the patients most like this one."""

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from simtrial import Estimator, Prediction


class Neighbours(Estimator):
    """The average outcome of the nearest patients on each arm, with its standard error."""

    count: int = Field(10, ge=2)
    """How many neighbours to take from each arm."""

    def can_fit(self, data):
        return np.bincount(data.arm, minlength=len(self.setting.arms)).min() >= self.count

    def fit(self, data):
        data = data[: len(data) - data.imputed]  # Guesses would pass for precise outcomes.
        self._units = np.where(np.ptp(data.x, axis=0) > 0, data.x.std(axis=0), 1.0)
        arms = [data[data.arm == arm] for arm in range(len(self.setting.arms))]
        self._arms = [(KDTree(arm.x / self._units), arm.outcome) for arm in arms]

    def predict(self, x):
        nearest = [outcomes[tree.query(x / self._units, self.count)[1]] for tree, outcomes in self._arms]
        near = np.stack(nearest, axis=1)  # Patients by arms by neighbours.
        variances = near.var(axis=2, ddof=1) / self.count
        return Prediction(near.mean(axis=2), np.sqrt(variances[:, :, None] + variances[:, None, :]))

    def unit_invariant(self):
        return True
