"""Least squares on the covariates, the arm and their products: the paper's OLS."""

import numpy as np

from policies.estimators.incremental import IncrementalEstimator
from policies.estimators.scaling import Scaling
from simtrial.contracts import Data, Floats, Prediction

__all__ = ["Linear"]

# A direction with less than this share of the largest eigenvalue is taken as collinear.
_RANK_TOLERANCE = 1e-11


class Linear(IncrementalEstimator):
    """A linear regression for each arm, with one noise level and the usual standard error."""

    def means(self, x: Floats) -> Floats:
        return self.scaling.restore(self._design(x) @ self._coefficients.T)

    def predict(self, x: Floats) -> Prediction:
        design = self._design(x)
        variances = np.square(design @ self._covariance_roots).sum(axis=2).T
        return Prediction(
            self.scaling.restore(design @ self._coefficients.T),
            self._noise * np.sqrt(variances[:, :, None] + variances[:, None, :]),
        )

    def _fewest_an_arm(self) -> int:
        return len(self.setting.features) + 2

    def _scaling(self, observed: Data) -> Scaling:
        return Scaling.standard(observed, snap=False)

    def _calibrate(self, observed: Data) -> None:
        columns = observed.x.shape[1] + 2
        # For each arm, the cross products of (1, features, outcome).
        self._products = np.zeros((len(self.setting.arms), columns, columns))
        self._extend(observed, 0)

    def _extend(self, data: Data, first: int) -> None:
        rows = np.column_stack([self._design(data.x[first:]), self.scaling.outcomes(data.outcome[first:])])
        for arm, products in enumerate(self._products):
            on_arm = rows[data.arm[first:] == arm]
            products += on_arm.T @ on_arm
        eigenvalues, directions = np.linalg.eigh(self._products[:, :-1, :-1])
        least = _RANK_TOLERANCE * eigenvalues.max()
        estimable = eigenvalues > least
        # A direction that an arm has never seen gets no coefficient, and an enormous variance.
        self._covariance_roots = directions / np.sqrt(np.maximum(eigenvalues, least))[:, None, :]
        explained = estimable * (self._products[:, -1:, :-1] @ self._covariance_roots)[:, 0]
        self._coefficients: Floats = (self._covariance_roots @ explained[:, :, None])[:, :, 0]
        if not data.imputed:
            residual_squares = max(self._products[:, -1, -1].sum() - np.square(explained).sum(), 0.0)
            freedom = max(len(data) - estimable.sum(), 1)
            self._noise: float = self.scaling.outcome_unit * np.sqrt(residual_squares / freedom)

    def _design(self, x: Floats) -> Floats:
        design = np.ones((len(x), x.shape[1] + 1))
        design[:, 1:] = self.scaling.features(x)
        return design
