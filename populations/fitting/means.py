"""True mean outcomes that stay in the outcome's range and average to the source's, at any heterogeneity."""

import numpy as np

from populations.fitting.regression import Regression
from populations.fitting.terms import Encoded
from simtrial.contracts import Floats


class MeanModel:
    """Blends two sets of means: the fitted ones, and flat ones with the same contrasts for everyone."""

    def __init__(
        self,
        regression: Regression,
        reference: Encoded,
        arm_means: Floats,
        bounds: tuple[float, float],
        heterogeneity: float,
    ) -> None:
        """Over the `reference` patients, each arm's means average to its entry in `arm_means`."""
        self.regression = regression
        self._heterogeneity = heterogeneity if regression.modifiers else 0.0
        self._arm_means = arm_means
        prognosis, departures = regression(reference)
        # Holding the prognosis in range, not each arm, leaves the contrasts as they are.
        room = bounds[0] - arm_means.min(), bounds[1] - arm_means.max()
        self._flat = _Centring(prognosis, np.zeros(1), room)
        self._fitted = _Centring(prognosis + departures, arm_means, bounds)
        self._blended = _Centring(self._blend(prognosis, departures), arm_means, bounds)

    def __call__(self, x: Encoded) -> Floats:
        return self._blended(self._blend(*self.regression(x)))

    def _blend(self, prognosis: Floats, departures: Floats) -> Floats:
        flat = self._flat(prognosis) + self._arm_means
        return flat + self._heterogeneity * (self._fitted(prognosis + departures) - flat)


class _Centring:
    """Shifts each column so that, once clipped to the bounds, it averages to its target."""

    def __init__(self, values: Floats, targets: Floats, bounds: tuple[float, float]) -> None:
        self._bounds = bounds
        self._shifts = np.array([self._shift(*pair) for pair in zip(values.T, targets, strict=True)])

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(np.clip(values + self._shifts, *self._bounds))

    def _shift(self, values: Floats, target: float) -> float:
        from scipy.optimize import brentq

        def excess(shift: float) -> float:
            return float(np.clip(values + shift, *self._bounds).mean() - target)

        low, high = float(target - values.max()), float(target - values.min())
        if excess(low) >= 0 or excess(high) <= 0:
            return low if excess(low) >= 0 else high
        return float(brentq(excess, low, high, xtol=1e-14 * (high - low)))
