"""What the joint process believes once its terms are chosen: an exact Bayesian linear regression."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from policies.estimators.joint_gp.curves import Curves
from policies.estimators.joint_gp.search import Terms, choose_terms, inverse_root
from policies.estimators.scaling import Scaling
from simtrial.contracts import Data, Floats, Model, Prediction

_BATCH = 256
"""Patients are taken this many at a time, which keeps the arrays in the processor's cache."""


@dataclass(frozen=True)
class Posterior(Model):
    """A normal belief about the terms' weights. It never changes, so a policy may keep it."""

    scaling: Scaling
    """For the outcome. The curves place the covariates themselves, unswayed by wild values."""
    curves: Curves
    terms: Terms
    weights: Floats
    """The weights' mean, for the scaled outcome."""
    covariance: Floats
    """The weights' covariance, as a multiple of the noise variance."""

    @classmethod
    def learn(cls, data: Data, scaling: Scaling, arms: int) -> Self:
        """Choose the terms afresh, and condition on all of `data`."""
        curves, outcome = Curves(data.x), scaling.outcomes(data.outcome)
        terms = choose_terms(curves, data.x, data.arm, outcome, arms)
        prior = cls(scaling, curves, terms, terms.means, np.diag(terms.variances))
        design = prior._design(data)
        root = inverse_root(design.T @ design, terms.variances)
        covariance = root.T @ root
        weights = covariance @ (outcome @ design + terms.means / terms.variances)
        return replace(prior, weights=weights, covariance=covariance)

    def updated(self, data: Data) -> Self:
        """This belief after the further patients in `data`."""
        weights, covariance = self.weights, self.covariance
        for start in range(0, len(data), _BATCH):
            batch = data[start : start + _BATCH]
            design = self._design(batch)
            shared = design @ covariance
            gain = np.linalg.solve(shared @ design.T + np.eye(len(batch)), shared)
            weights = weights + (self.scaling.outcomes(batch.outcome) - design @ weights) @ gain
            covariance = covariance - np.dot(shared.T, gain)
        return replace(self, weights=weights, covariance=covariance)

    @property
    def noise(self) -> float:
        """The outcome's standard deviation about its mean, in its own units."""
        return float(self.scaling.outcome_unit * self.terms.noise**0.5)

    def basis(self, x: Floats) -> Floats:
        """Patients by terms."""
        factors = self.curves(x).take(self.terms.factors, axis=1)
        return factors[:, 0] * factors[:, 1] * factors[:, 2]

    def means(self, x: Floats) -> Floats:
        by_arm = (self.terms.loadings * self.weights).T
        batches = [self.basis(x[start : start + _BATCH]) @ by_arm for start in range(0, len(x) or 1, _BATCH)]
        return self.scaling.restore(np.concatenate(batches))

    def predict(self, x: Floats) -> Prediction:
        basis, loadings = self.basis(x), self.terms.loadings
        spreads = np.zeros((len(x), len(loadings), len(loadings)))
        for a, b in combinations(range(len(loadings)), 2):
            contrast = basis * (loadings[b] - loadings[a])
            variance = np.maximum(np.vecdot(contrast @ self.covariance, contrast), 0)
            spreads[:, a, b] = spreads[:, b, a] = self.noise * np.sqrt(variance)
        return Prediction(self.scaling.restore((basis * self.weights) @ loadings.T), spreads)

    def _design(self, data: Data) -> Floats:
        return self.basis(data.x) * self.terms.loadings[data.arm]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
