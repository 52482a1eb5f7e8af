"""One Gaussian process for all arms, averaged over many kernels: docs/background/joint-gp.md."""

from typing import ClassVar

import numpy as np

from policies.estimators.incremental import IncrementalEstimator
from policies.estimators.joint_gp.learning import Effort
from policies.estimators.joint_gp.likelihood import StandardizedNormal
from policies.estimators.joint_gp.posterior import FACTORS, WeightPosterior
from simtrial.contracts import Data, Floats, Joint, Prediction
from simtrial.outcomes.likelihood import Likelihood, Semiparametric

__all__ = ["JointGaussianProcess"]

_THOROUGH = Effort(sweeps=6 * FACTORS, curves=5, pairs=4, triples=1)
_QUICK = Effort(sweeps=FACTORS, curves=3, pairs=2, triples=0)
_FEW_PATIENTS = 80
"""Fewer cannot repay a thorough fit."""
_FIRM_START = 30
"""A fit to fewer outcomes can be wild, so the next does not start from it."""
_FEWEST_COMPLETE, _COMPLETE_GROWTH = 5, 1.15
"""A baseline is first fitted to so many uncensored outcomes, and again when they have grown so much."""


class JointGaussianProcess(IncrementalEstimator):
    """One Gaussian process for all arms, which learns which covariates matter, and how smoothly."""

    handles_censoring: ClassVar[bool] = True
    growth: ClassVar[float] = 1.4

    def start(self) -> None:
        super().start()
        self._likelihood = self.setting.outcome.likelihood(self.setting.sign, len(self.setting.arms))
        # Kalman's filter updates the weights alone, and would leave a baseline distribution behind.
        self._has_baseline = isinstance(self._likelihood, Semiparametric)

    def can_fit(self, data: Data) -> bool:
        is_too_early = self._has_baseline and (~data.censored).sum() < _FEWEST_COMPLETE
        return not is_too_early and super().can_fit(data)

    def fit(self, data: Data) -> None:
        if not self._has_baseline:
            super().fit(data)
            return
        data = data[: -data.imputed] if data.imputed else data
        if (complete := int((~data.censored).sum())) >= _COMPLETE_GROWTH * self._calibrated_on:
            self._calibrate(data)
            self._calibrated_on = complete

    def predict(self, x: Floats) -> Prediction:
        means, loadings, _ = self.posterior.joint(x)
        covariances = loadings @ loadings.mT
        variances = covariances.diagonal(axis1=1, axis2=2)
        squares = variances[:, :, None] + variances[:, None] - 2 * covariances
        return Prediction(means, np.sqrt(np.maximum(squares, 0.0)))

    def means(self, x: Floats) -> Floats:
        return self.posterior.means(x)

    def joint_posterior(self, x: Floats) -> Joint:
        means, loadings, noise = self.posterior.joint(x)
        return Joint(means, loadings, noise / self._typical_exposure)

    def _calibrate(self, observed: Data) -> None:
        # A final rule is always a first fit. Later fits only steer a trial, and are soon replaced.
        effort = _QUICK if self._calibrated_on or len(observed) < _FEW_PATIENTS else _THOROUGH
        self._typical_exposure = observed.exposure.mean()
        earlier = self.posterior if self._calibrated_on >= _FIRM_START else None
        self.posterior: WeightPosterior = WeightPosterior.learn(
            observed, self.setting.costs, self._scaled_likelihood(), effort, earlier
        )

    def _scaled_likelihood(self) -> Likelihood:
        """A linear predictor has the outcome's units, of which the prior knows nothing."""
        return StandardizedNormal(self.scaling) if self._likelihood.is_linear else self._likelihood

    def _extend(self, data: Data, first: int) -> None:
        new = data[first:]
        updated = self.posterior.updated(new)
        if not data.imputed and updated.has_leapt(self.posterior, new):
            updated = WeightPosterior.learn(data, self.setting.costs, self._scaled_likelihood(), _QUICK, None)
        self.posterior = updated
