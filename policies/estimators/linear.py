"""Least squares on the covariates, the arm and their products: the paper's OLS."""

import numpy as np

from policies.estimators.regression import Regression, inverse_roots
from simtrial.contracts import Data, Floats

__all__ = ["Linear"]


class Linear(Regression):
    """A linear regression for each arm, with one noise level and the usual standard error."""

    def _means_at(self, predictors: Floats) -> Floats:
        return predictors

    def _slopes_at(self, means: Floats) -> Floats:
        return np.ones(means.shape)

    def _calibrate(self, observed: Data) -> None:
        columns = observed.x.shape[1] + 2
        # For each arm, the cross products of (1, features, outcome).
        self._products = np.zeros((len(self.setting.arms), columns, columns))
        self._extend(observed, 0)

    def _extend(self, data: Data, first: int) -> None:
        rows, scaling = np.empty((len(data) - first, data.x.shape[1] + 2)), self.scaling
        rows[:, 0], rows[:, 1:-1] = 1.0, scaling.features(data.x[first:])
        rows[:, -1] = scaling.outcomes(data.outcome[first:])
        for arm, products in enumerate(self._products):
            on_arm = rows.compress(data.arm[first:] == arm, axis=0)
            products += on_arm.T @ on_arm
        self._covariance_roots, estimable = inverse_roots(self._products[:, :-1, :-1])
        explained = estimable * (self._products[:, -1:, :-1] @ self._covariance_roots)[:, 0]
        unit = self.scaling.outcome_unit
        self._coefficients = unit * (self._covariance_roots @ explained[:, :, None])[:, :, 0]
        self._coefficients[:, 0] += self.scaling.outcome_centre
        if not data.imputed:
            residual_squares = max(self._products[:, -1, -1].sum() - np.square(explained).sum(), 0.0)
            self._dispersion = unit**2 * residual_squares / max(len(data) - estimable.sum(), 1)
