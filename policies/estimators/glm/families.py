"""Linear, logistic or quasi-Poisson regression, by the outcome's scale."""

import numpy as np

from policies.estimators.regression import Regression, inverse_roots
from simtrial.contracts import Data, Floats
from simtrial.stats.glm import fit_glm

# An outcome's variance, kept from 0 where a far outlier's mean rounds to the end of its range.
_LEAST_SLOPE = 1e-12


class ExponentialFamily(Regression):
    """Each arm is fitted apart, by maximum likelihood. They share the dispersion."""

    def _means_at(self, predictors: Floats) -> Floats:
        return self.setting.sign * self.setting.outcome.scale.mean(predictors)

    def _slopes_at(self, means: Floats) -> Floats:
        return np.maximum(self.setting.outcome.scale.slope(self.setting.sign * means), _LEAST_SLOPE)

    def _calibrate(self, observed: Data) -> None:
        self._average = np.array(self.setting.sign * observed.outcome.mean())
        self._coefficients[:] = 0.0
        self._coefficients[:, 0] = self.setting.outcome.scale.link(self._average)
        # For each arm, Pearson's χ² and its degrees of freedom.
        self._residuals = np.zeros((len(self.setting.arms), 2))
        self._extend(observed, 0)

    def _extend(self, data: Data, first: int) -> None:
        known = len(data) - data.imputed
        for arm in set(data.arm[first:].tolist()):
            rows = np.flatnonzero(data.arm == arm)
            design, outcomes = self._design(data.x[rows]), data.outcome[rows[rows < known]]
            observed = slice(len(outcomes))
            rank = self._fit_arm(arm, design[observed], self.setting.sign * outcomes)
            means = self._means_at(design @ self._coefficients[arm])
            slopes = self._slopes_at(means)
            # An imputed row counts for the information that it will bring, and for nothing else.
            self._covariance_roots[arm] = inverse_roots((design.T * slopes) @ design)[0]
            pearson = np.square(outcomes - means[observed]) @ (1 / slopes[observed])
            self._residuals[arm] = pearson, len(outcomes) - rank
        pearson, freedom = self._residuals.sum(axis=0)
        self._dispersion = self.setting.outcome.scale.dispersion or pearson / max(freedom, 1)

    def _fit_arm(self, arm: int, design: Floats, recorded: Floats) -> int:
        """Set the arm's coefficients, and return how many of them are estimable."""
        scale = self.setting.outcome.scale
        roots, estimable = inverse_roots(design.T @ design)
        roots = roots[:, estimable]
        # Orthonormal columns leave out whatever is collinear.
        basis = design @ roots
        level = scale.link(self._average)
        start = (design @ self._coefficients[arm] - level) @ basis
        weights, _, converged = fit_glm(basis, recorded, scale, offset=level, start=start)
        if not converged:
            # Separation. Each coefficient gets one made-up patient with the trial's average outcome.
            # Leverages add up to the number of coefficients, and are largest where the data are thinnest.
            leverages = np.vecdot(basis, basis)
            tempered = (recorded + leverages * self._average) / (1 + leverages)
            weights = fit_glm(basis, tempered, scale, weights=1 + leverages, offset=level, start=0 * start)[0]
        self._coefficients[arm] = roots @ weights
        self._coefficients[arm, 0] += level
        return len(weights)
