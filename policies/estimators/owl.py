"""Outcome-weighted learning fits the rule as a weighted classifier of the arm that was given."""

from dataclasses import replace
from itertools import combinations
from typing import ClassVar, Literal

import numpy as np

from policies.estimators.scaling import Scaling
from policies.estimators.squared_exponential import weighted_correlations
from simtrial.contracts import Data, Estimator, Floats, Prediction

__all__ = ["OutcomeWeighted"]

FOLDS = 3
# The cost of hinge loss against the norm, for weights that average 1. The strongest penalty comes first.
_COSTS = (0.1, 0.5, 2.5, 12.5)


class WeightedSvm:
    """This support vector machine has the kernel exp(−|a − b|² / 2). A weight's sign is its label."""

    def __init__(self, x: Floats, signed_weights: Floats, cost: float) -> None:
        import sklearn
        from sklearn.svm import SVC

        x, signed_weights = x[signed_weights != 0], signed_weights[signed_weights != 0]
        labels, weights = np.sign(signed_weights), np.abs(signed_weights)
        if len(set(labels)) < 2:
            self._support, self._coefficients, self._intercept = x[:0], weights[:0], np.sign(labels.sum())
            return
        with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
            machine = SVC(C=cost, gamma=0.5, tol=0.01, random_state=0)
            machine.fit(x, labels, sample_weight=weights / weights.mean())
        self._support, self._coefficients = machine.support_vectors_, machine.dual_coef_[0]
        self._intercept = machine.intercept_[0]

    @classmethod
    def cross_validated(cls, x: Floats, signed_weights: Floats) -> "WeightedSvm":
        """Fit with the penalty whose rule has the best weighted value on held-out patients."""
        # Dealt out by rank, so that each fold has its share of both labels and of the heavy weights.
        folds = np.argsort(np.argsort(signed_weights, kind="stable")) % FOLDS
        values = np.zeros(len(_COSTS))
        for held_out in (folds == fold for fold in range(FOLDS)):
            for index, cost in enumerate(_COSTS):
                trained = cls(x[~held_out], signed_weights[~held_out], cost)
                values[index] += np.sign(trained.margins(x[held_out])) @ signed_weights[held_out]
        return cls(x, signed_weights, _COSTS[values.argmax()])

    def margins(self, x: Floats) -> Floats:
        return np.asarray(weighted_correlations(x, self._support, self._coefficients) + self._intercept)


class OutcomeWeighted(Estimator):
    """Outcome-weighted learning with hinge loss and a Gaussian kernel. It gives a rule, and no interval."""

    gives_interval: ClassVar[bool] = False

    weights: Literal["outcome", "residual"] = "outcome"
    """The outcome less its minimum, as in the paper, or its residual from a ridge regression."""

    def unit_invariant(self) -> bool:
        return True

    def fit(self, data: Data) -> None:
        observed = data[: len(data) - data.imputed]
        net = replace(observed, outcome=observed.outcome - self.setting.costs[observed.arm])
        self._scaling = Scaling.standard(net)
        self._length = np.sqrt(max(np.isfinite(self._scaling.feature_units).sum(), 1) / 2)
        features, outcomes = self._scaling.features(net.x), self._scaling.outcomes(net.outcome)
        inverse_shares = 1 / self.setting.shares[net.arm]
        gains = inverse_shares * (outcomes - self._baseline(features, outcomes, inverse_shares))
        self._classifiers = {}
        for earlier, later in combinations(range(len(self.setting.arms)), 2):
            rows = (net.arm == earlier) | (net.arm == later)
            signed_weights = np.where(net.arm == later, gains, -gains)[rows]
            classifier = WeightedSvm.cross_validated(features[rows] / self._length, signed_weights)
            self._classifiers[earlier, later] = classifier

    def means(self, x: Floats) -> Floats:
        """Return scores that only rank the arms: each arm's worst margin against another."""
        features = self._scaling.features(x) / self._length
        scores = np.full((len(x), len(self.setting.arms)), np.inf)
        for (earlier, later), classifier in self._classifiers.items():
            margins = classifier.margins(features)
            scores[:, later] = np.minimum(scores[:, later], margins)
            scores[:, earlier] = np.minimum(scores[:, earlier], -margins)
        # The classifiers have already paid δ, and whoever applies the rule will subtract it again.
        return self._scaling.restore(scores) + self.setting.costs

    def predict(self, x: Floats) -> Prediction:
        arms = len(self.setting.arms)
        return Prediction(self.means(x), np.full((len(x), arms, arms), np.inf))

    def _baseline(self, features: Floats, outcomes: Floats, inverse_shares: Floats) -> Floats:
        if self.weights == "outcome":
            return np.full(len(outcomes), outcomes.min())
        from sklearn.linear_model import RidgeCV

        ridge = RidgeCV(alphas=np.logspace(-1, 4, 6)).fit(features, outcomes, sample_weight=inverse_shares)
        return np.asarray(ridge.predict(features))
