"""The posterior: each weight's mean, and its loadings on shared standard normals."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from policies.estimators.joint_gp.curves import Basis, Indices
from policies.estimators.joint_gp.learning import Effort, ModelSearch
from simtrial.contracts import Data, Floats, Joint
from simtrial.outcomes.likelihood import Likelihood
from simtrial.stats.compiled import compiled

FACTORS = 48
"""This many of the sampler's draws stand for the doubt about the weights."""
_BATCH = 256
"""Patients are taken this many at a time, which keeps the arrays in the processor's cache."""
_LEAP = 5.0
"""New outcomes that move a patient's predictor further than this have made Newton's method overshoot."""


@dataclass(frozen=True)
class WeightPosterior:
    """A normal approximation to the posterior of the weights. It never changes, so copies share it."""

    likelihood: Likelihood
    curves: Basis
    factors: Indices
    weights: Floats
    """Terms by arms by the mean and then its `FACTORS` loadings."""
    dispersion: float

    @classmethod
    def learn(
        cls, data: Data, costs: Floats, likelihood: Likelihood, effort: Effort, earlier: Self | None
    ) -> Self:
        """An `earlier` posterior saves the search for a point about which to expand the likelihood."""
        data, curves = data[np.argsort(data.arm, kind="stable")], Basis.of(data.x)
        guess = earlier._own_centres(data) if earlier else None
        search = ModelSearch(curves, data, costs, likelihood, guess)
        fit = search.run(effort)
        mean = fit.weights.mean(axis=0)
        loadings = (fit.weights[:: effort.sweeps // FACTORS][:FACTORS] - mean) / np.sqrt(FACTORS)
        weights = np.concatenate([mean[None], loadings]).T
        used = weights.any(axis=(1, 2))
        learned = cls(search.likelihood, curves, fit.factors[used], weights[used].copy(), fit.dispersion)
        if earlier and learned.has_leapt(earlier, data):
            return cls.learn(data, costs, likelihood, effort, None)
        return learned

    def has_leapt(self, earlier: Self, data: Data) -> bool:
        """Whether it is too far from `earlier`, for these patients, to trust an expansion made there."""
        if self.likelihood.is_linear:
            return False
        return not np.abs(self._own_centres(data) - earlier._own_centres(data)).max() <= _LEAP

    def updated(self, data: Data) -> Self:
        """This posterior after the further patients in `data`, by a step of Kalman's filter."""
        centres, loadings = (each[np.arange(len(data)), data.arm] for each in self._predictors(data.x))
        information, residual = self.likelihood.working_response(data, centres)
        weighted = loadings.T * (information / self.dispersion)
        root = lapack.dtrtri(lapack.dpotrf(weighted @ loadings + np.eye(FACTORS))[0])[0]
        change = np.eye(1 + FACTORS)
        change[1:, 0], change[1:, 1:] = root @ (weighted @ residual @ root), root
        weights = self.weights.reshape(-1, 1 + FACTORS) @ change
        return replace(self, weights=weights.reshape(self.weights.shape))

    def means(self, x: Floats) -> Floats:
        return self.likelihood.means(self._centres(x))

    def joint(self, x: Floats) -> Joint:
        """The posterior on the scale of the mean, by the delta method."""
        centres, loadings = self._predictors(x)
        means, slopes, variances = self.likelihood.moments(centres)
        _stretch(loadings, slopes)
        return Joint(means, loadings, self.dispersion * variances)

    def _centres(self, x: Floats) -> Floats:
        weights, starts = self.weights[:, :, 0].copy(), range(0, len(x) or 1, _BATCH)
        return np.concatenate(
            [self.curves.terms(x[at : at + _BATCH], self.factors) @ weights for at in starts]
        )

    def _own_centres(self, data: Data) -> Floats:
        return self._centres(data.x)[np.arange(len(data)), data.arm]

    def _predictors(self, x: Floats) -> tuple[Floats, Floats]:
        return _combine(self.curves.terms(x, self.factors), self.weights)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@compiled
def _combine(terms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The predictors' means, patients by arms, and their loadings."""
    count, arms, width = weights.shape
    both = (terms @ weights.reshape(count, arms * width)).reshape(len(terms), arms, width)
    return both[:, :, 0].copy(), both[:, :, 1:].copy()


@compiled
def _stretch(loadings: Floats, slopes: Floats) -> None:
    """For one patient this is several times quicker than broadcasting."""
    for patient in range(len(slopes)):
        for arm in range(slopes.shape[1]):
            for factor in range(loadings.shape[2]):
                loadings[patient, arm, factor] *= slopes[patient, arm]
