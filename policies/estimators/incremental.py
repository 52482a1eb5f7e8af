"""Our estimators share one schedule: they calibrate now and then, and update cheaply in between."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from policies.estimators.scaling import Scaling
from simtrial.contracts import Data, Estimator


class IncrementalEstimator(Estimator):
    """Scaling and whatever else is costly are settled anew each time the sample has grown by a set factor."""

    growth: ClassVar[float] = 1.25

    def start(self) -> None:
        self._calibrated_on = 0
        self._rows = 0
        self._ignored = np.zeros(0, dtype=np.int64)

    def unit_invariant(self) -> bool:
        return True

    def can_fit(self, data: Data) -> bool:
        if self._rows:
            return True
        # Equal outcomes say nothing of the noise, so any finite interval would be made up.
        smallest_arm = np.bincount(data.arm, minlength=len(self.setting.arms)).min()
        return bool(smallest_arm >= self._fewest_an_arm() and np.ptp(data.outcome) > 0)

    def fit(self, data: Data) -> None:
        known = len(data) - data.imputed
        if self._is_due(data, known):
            observed = data[:known]
            self.scaling = self._scaling(observed)
            self._ignored = np.flatnonzero(np.isinf(self.scaling.feature_units))
            self._calibrate(observed)
            self._calibrated_on = self._rows = known
        if len(data) > self._rows:
            self._extend(data, self._rows)
            self._rows = len(data)

    def _is_due(self, data: Data, known: int) -> bool:
        if known >= self.growth * self._calibrated_on or known < self._rows:
            return True
        # A feature that was constant has begun to vary.
        return len(self._ignored) > 0 and bool(
            (data.x[self._rows : known, self._ignored] != data.x[0, self._ignored]).any()
        )

    def _fewest_an_arm(self) -> int:
        return 2

    def _scaling(self, observed: Data) -> Scaling:
        return Scaling.standard(observed)

    @abstractmethod
    def _calibrate(self, observed: Data) -> None:
        """Fit everything to `observed`. `self.scaling` is ready."""

    @abstractmethod
    def _extend(self, data: Data, first: int) -> None:
        """Take in the rows from `first` on, some of which may be imputed."""


class OptionallyRawEstimator(IncrementalEstimator):
    """The paper states such an estimator in raw units, so standardizing can be switched off."""

    standardize: bool = True
    """Free the fit from the units of covariates and outcome. False gives the paper's literal form."""

    def unit_invariant(self) -> bool:
        return self.standardize

    def _scaling(self, observed: Data) -> Scaling:
        return Scaling.standard(observed) if self.standardize else Scaling.raw(observed.x.shape[1])
