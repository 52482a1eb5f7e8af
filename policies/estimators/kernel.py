"""The paper's AL-BV (section 2.3.1) is Nadaraya-Watson smoothing with a local bandwidth."""

from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from policies.estimators.incremental import OptionallyRawEstimator
from simtrial.contracts import Data, Floats, Prediction

__all__ = ["Kernel"]

VARIANCE_CONSTANT = 4.0
"""The paper's C₁."""
REACH = 1.5
"""The Epanechnikov kernel ends at this many bandwidths, so that it is positive on the whole unit ball."""
DEVIATIONS_A_UNIT = 1.5
"""The standardized form's unit of distance, in standard deviations."""

_LEAST_NOISE = 0.05
_NOISE_SAMPLE = 500
_DISTANCES_AT_ONCE = 50_000


class Kernel(OptionallyRawEstimator):
    """Local averages for each arm, over the least radius that balances bias against variance."""

    default_width: ClassVar[float] = 1.0

    lipschitz: float = Field(1.0, ge=1e-6, le=1e6)
    """L, the assumed steepest slope of an arm's mean. A larger one narrows the bandwidth."""

    def predict(self, x: Floats) -> Prediction:
        means, bandwidths = self._smooth(x)
        arms = means.shape[1]
        spreads = (self._slope * self._noise * self.scaling.outcome_unit) * bandwidths
        return Prediction(self.scaling.restore(means), spreads.repeat(arms * arms).reshape(-1, arms, arms))

    def _calibrate(self, observed: Data) -> None:
        self._slope = self.lipschitz / (DEVIATIONS_A_UNIT if self.standardize else 1.0)
        self._extend(observed, 0)
        # The scenarios' noise is 1, so the standardized form measures outcomes in units of its residuals.
        self._noise = self._residual_deviation(observed[-_NOISE_SAMPLE:]) if self.standardize else 1.0

    def _extend(self, data: Data, first: int) -> None:
        features, values = self.scaling.features(data.x), self._values(data, first)
        counts = np.bincount(data.arm, minlength=len(self.setting.arms))
        # Arms are padded to one length with patients infinitely far away, so that all are handled at once.
        points = np.full((len(counts), counts.max(), features.shape[1]), np.inf)
        self._summands = np.zeros((len(counts), counts.max(), values.shape[1]))
        for arm, count in enumerate(counts):
            on_arm = data.arm == arm
            points[arm, :count], self._summands[arm, :count] = features[on_arm], values[on_arm]
        self._points = points.reshape(-1, features.shape[1])
        # The squared bandwidth at which 1, 2, 3, ... patients within it are enough.
        self._enough = VARIANCE_CONSTANT / (self._slope**2 * np.arange(1, counts.max() + 1))

    def _values(self, data: Data, first: int) -> Floats:
        """Return what is summed with kernel weights, a row a patient. The first column is 1."""
        return np.column_stack([np.ones(len(data)), self.scaling.outcomes(data.outcome)])

    def _averages(self, sums: Floats) -> Floats:
        """Return patients-by-arms means from the weighted sums of `_values`: arms by patients by columns."""
        return (sums[:, :, 1] / sums[:, :, 0]).T

    def _smooth(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the scaled means, and the bandwidth at each patient."""
        features = self.scaling.features(x)
        arms, longest, columns = self._summands.shape
        sums, squared_bandwidths = np.empty((arms, len(x), columns)), np.empty(len(x))
        step = _DISTANCES_AT_ONCE // len(self._points) + 1
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            squares = cdist(features[rows], self._points, "sqeuclidean").reshape(-1, arms, longest)
            work = np.sort(squares)
            np.maximum(work, self._enough, out=work)
            squared_bandwidths[rows] = widest = work.min(axis=2).max(axis=1)
            np.subtract(REACH**2 * widest[:, None, None], squares, out=work)
            np.maximum(work, 0.0, out=work)
            np.matmul(work.transpose(1, 0, 2), self._summands, out=sums[:, rows])
        return self._averages(sums), np.sqrt(squared_bandwidths)

    def _residual_deviation(self, sample: Data) -> float:
        fitted = self._smooth(sample.x)[0][np.arange(len(sample)), sample.arm]
        residuals = self.scaling.outcomes(sample.outcome) - fitted
        return max(float(np.sqrt(np.mean(residuals**2))), _LEAST_NOISE)
