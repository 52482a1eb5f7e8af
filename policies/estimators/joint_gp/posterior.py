"""What the joint process believes, given its terms: a Bayesian linear regression."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from policies.estimators.joint_gp.curves import Curves
from policies.estimators.joint_gp.search import Search, Terms, inverse_root
from policies.estimators.scaling import Scaling
from simtrial.contracts import Data, Floats, Model, Prediction

_CHUNK = 500


@dataclass(frozen=True)
class Posterior(Model):
    """Normal weights for the terms. It never changes, so it can be kept and shared."""

    curves: Curves
    terms: Terms
    scaling: Scaling
    weights: Floats
    """The weights' mean, for the scaled outcome."""
    covariance: Floats
    """The weights' covariance, as a multiple of the noise variance."""

    @classmethod
    def learn(cls, data: Data, arms: int) -> Self:
        """Choose the terms and their variances afresh, and condition on all of `data`."""
        scaling = Scaling.standard(data)
        x, outcome = scaling.features(data.x), scaling.outcomes(data.outcome)
        curves = Curves(x)
        terms = Search(curves, x, data.arm, outcome, arms).run()
        design = _products(curves, terms, x) * terms.loadings[data.arm]
        root = inverse_root(design.T @ design, terms.variances)
        covariance = root.T @ root
        return cls(curves, terms, scaling, covariance @ (outcome @ design), covariance)

    def updated(self, data: Data) -> Self:
        """This belief after the further patients in `data`."""
        design = self.basis(data.x) * self.terms.loadings[data.arm]
        shared = design @ self.covariance
        gain = np.linalg.inv(shared @ design.T + np.eye(len(data))) @ shared
        surprise = self.scaling.outcomes(data.outcome) - design @ self.weights
        return replace(
            self, weights=self.weights + surprise @ gain, covariance=self.covariance - np.dot(shared.T, gain)
        )

    @property
    def noise(self) -> float:
        """The outcome's standard deviation about its mean, in its own units."""
        return float(self.scaling.outcome_unit * self.terms.noise**0.5)

    def basis(self, x: Floats) -> Floats:
        """Patients by terms."""
        return _products(self.curves, self.terms, self.scaling.features(x))

    def means(self, x: Floats) -> Floats:
        by_arm = (self.terms.loadings * self.weights).T * self.scaling.outcome_unit
        chunks = [self.basis(x[start : start + _CHUNK]) @ by_arm for start in range(0, len(x) or 1, _CHUNK)]
        return self.scaling.outcome_centre + np.concatenate(chunks)

    def predict(self, x: Floats) -> Prediction:
        basis, loadings = self.basis(x), self.terms.loadings
        spreads = np.zeros((len(x), len(loadings), len(loadings)))
        for b in range(len(loadings)):
            for a in range(b):
                contrast = basis * (loadings[b] - loadings[a])
                variance = np.einsum("ij,ij->i", contrast @ self.covariance, contrast)
                spreads[:, a, b] = spreads[:, b, a] = self.noise * np.sqrt(np.maximum(variance, 0))
        return Prediction(
            self.scaling.outcome_centre + self.scaling.outcome_unit * (basis * self.weights) @ loadings.T,
            spreads,
        )


def _products(curves: Curves, terms: Terms, x: Floats) -> Floats:
    factors = curves(x).take(terms.factors, axis=1)
    return factors[:, 0] * factors[:, 1] * factors[:, 2]
