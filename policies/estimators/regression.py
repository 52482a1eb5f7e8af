"""What `linear` and `glm` share: each arm has an intercept, and a slope for each feature."""

from abc import abstractmethod

import numpy as np

from policies.estimators.incremental import IncrementalEstimator
from policies.estimators.independent_arms import contrast_spreads, separate_factors
from policies.estimators.scaling import Scaling
from simtrial.contracts import Data, Flags, Floats, Joint, Prediction

# A direction with less than this share of the largest eigenvalue is taken as collinear.
RANK_TOLERANCE = 1e-11


def inverse_roots(products: Floats) -> tuple[Floats, Flags]:
    """R such that RR′ inverts a matrix of cross products, or a stack, and which of R's columns are estimable.

    A direction that has never been seen gets an enormous variance.
    """
    eigenvalues, directions = np.linalg.eigh(products)
    least = RANK_TOLERANCE * eigenvalues.max()
    return directions / np.sqrt(np.maximum(eigenvalues, least))[..., None, :], eigenvalues > least


class Regression(IncrementalEstimator):
    """A regression for each arm. Errors in the coefficients reach the means by the delta method."""

    def start(self) -> None:
        super().start()
        arms, columns = len(self.setting.arms), len(self.setting.features) + 1
        self._coefficients = np.zeros((arms, columns))
        # For each arm, a root of the inverse of the information, at a dispersion of 1.
        self._covariance_roots = np.zeros((arms, columns, columns))
        self._dispersion = 1.0

    def means(self, x: Floats) -> Floats:
        # The scaling is folded into the coefficients, which are far fewer than the patients.
        slopes = self._coefficients[:, 1:] / self.scaling.feature_units
        predictors = slopes @ x.T
        predictors += (self._coefficients[:, 0] - slopes @ self.scaling.feature_centres)[:, None]
        return self._means_at(predictors).T

    def predict(self, x: Floats) -> Prediction:
        means, loadings, _ = self._by_arm(x)
        return Prediction(means.T, contrast_spreads(np.vecdot(loadings, loadings).T))

    def joint_posterior(self, x: Floats) -> Joint:
        means, loadings, slopes = self._by_arm(x)
        return Joint(means.T, separate_factors(loadings), self._dispersion * slopes.T)

    def _by_arm(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        design = self._design(x)
        means = self._means_at(self._coefficients @ design.T)
        slopes = self._slopes_at(means)
        return means, design @ self._covariance_roots * (self._dispersion**0.5 * slopes[:, :, None]), slopes

    def _fewest_an_arm(self) -> int:
        return len(self.setting.features) + 2

    def _scaling(self, observed: Data) -> Scaling:
        return Scaling.standard(observed, snap=False)

    def _design(self, x: Floats) -> Floats:
        design = np.ones((len(x), x.shape[1] + 1))
        design[:, 1:] = self.scaling.features(x)
        return design

    @abstractmethod
    def _means_at(self, predictors: Floats) -> Floats:
        """The means at these predictors, in the outcome's units, higher being better."""

    @abstractmethod
    def _slopes_at(self, means: Floats) -> Floats:
        """Each outcome's variance over the dispersion, which is also its mean's slope on the predictor."""
