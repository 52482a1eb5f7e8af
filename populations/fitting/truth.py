"""A fitted population's true means and noise, after what the user supposes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from populations.fitting.noise import Noise
from populations.fitting.regression import Link, OutcomeRegression
from populations.fitting.terms import Encoded, SourceCovariates
from simtrial.contracts import Floats, Formula, Identity


@dataclass(frozen=True)
class Suppositions:
    """How the user asks the truth to depart from the fit."""

    heterogeneity: float = 1.0
    effects: Mapping[int, float] = field(default_factory=dict)
    """The average effects that are set, by the arm's number."""
    addition: Formula | None = None
    """What is added to the second arm's contrast."""

    def averages(self, fitted: Floats, patients: pd.DataFrame) -> tuple[Floats, Floats]:
        """The arms' means over these patients, before the addition and after it."""
        before = fitted.copy()
        for arm, effect in self.effects.items():
            before[arm] = fitted[0] + effect
        after = before.copy()
        if self.addition and 1 not in self.effects:
            after[1] += self.addition(patients).mean()
        return before, after


class Truth:
    """True means that stay in the outcome's range and keep each arm's average, at any heterogeneity."""

    def __init__(
        self,
        source: SourceCovariates,
        regression: OutcomeRegression,
        noise: Noise,
        reference: pd.DataFrame,
        supposed: Suppositions,
    ) -> None:
        """Averages are taken over the `reference` patients."""
        self._source, self.noise, self._addition = source, noise, supposed.addition
        low, high = noise.bounds
        # No link reaches the very end of a range.
        margin = 1e-9 * abs(regression.arm_means).max()
        before, after = supposed.averages(regression.arm_means, reference)
        # A drawn control may leave no room for a stated effect. All arms then move, and the effect holds.
        shift = max(low - after.min(), 0) - max(after.max() - high, 0)
        before, after = ((means + shift).clip(low + margin, high - margin) for means in (before, after))
        encoded = source.encode(reference)
        self._fitted = MeanModel(regression, encoded, before, noise.bounds, supposed.heterogeneity)
        self._centred = None
        if self._addition:
            added = self._added(self._fitted(encoded), reference)
            self._centred = Centring(added, after, noise.bounds, [Identity()] * len(after))

    def means(self, patients: pd.DataFrame) -> Floats:
        means = self._fitted(self._source.encode(patients))
        return self._centred(self._added(means, patients)) if self._centred else means

    def _added(self, means: Floats, patients: pd.DataFrame) -> Floats:
        assert self._addition
        return np.asarray(means + np.outer(self._addition(patients), np.eye(means.shape[1])[1]))


class MeanModel:
    """Blends two sets of means: the fitted ones, and flat ones with the same contrasts for everyone."""

    def __init__(
        self,
        regression: OutcomeRegression,
        reference: Encoded,
        arm_means: Floats,
        bounds: tuple[float, float],
        heterogeneity: float,
    ) -> None:
        """Over the `reference` patients, each arm's means average to its own of `arm_means`."""
        self._regression = regression
        # Stretching a constant ratio would invent patients who are harmed.
        self._heterogeneity = heterogeneity if regression.is_modified else min(heterogeneity, 1.0)
        self._arm_means = arm_means
        predictors = regression(reference)
        self._fitted = Centring(predictors, self._arm_means, bounds, regression.scales)
        fitted = self._fitted(predictors)
        # Holding the prognosis in range, not each arm, leaves the contrasts as they are.
        room = bounds[0] - self._arm_means.min(), bounds[1] - self._arm_means.max()
        self._flat = Centring(fitted.mean(axis=1, keepdims=True), np.zeros(1), room, [Identity()])
        self._blended = Centring(self._blend(fitted), self._arm_means, bounds, [Identity()] * len(arm_means))

    def __call__(self, x: Encoded) -> Floats:
        return self._blended(self._blend(self._fitted(self._regression(x))))

    def _blend(self, fitted: Floats) -> Floats:
        flat = self._flat(fitted.mean(axis=1, keepdims=True)) + self._arm_means
        return fitted + (self._heterogeneity - 1) * (fitted - flat)


class Centring:
    """Shifts each column on a scale, so that its means, once clipped to the bounds, average to its target."""

    def __init__(
        self, values: Floats, targets: Floats, bounds: tuple[float, float], scales: Sequence[Link]
    ) -> None:
        self._bounds, self._scales = bounds, scales
        self._shifts = np.array([self._shift(*each) for each in zip(values.T, targets, scales, strict=True)])

    def __call__(self, values: Floats) -> Floats:
        columns = zip((values + self._shifts).T, self._scales, strict=True)
        return np.column_stack([self._means(*column) for column in columns])

    def _means(self, values: Floats, scale: Link) -> Floats:
        return scale.mean(values).clip(*self._bounds)

    def _shift(self, values: Floats, target: float, scale: Link) -> float:
        from scipy.optimize import brentq

        def excess(shift: float) -> float:
            return float(self._means(values + shift, scale).mean() - target)

        if abs(excess(0)) <= 1e-12 * abs(target):
            return 0.0
        centre = scale.link(np.array(target))
        low, high = float(centre - values.max()), float(centre - values.min())
        at_low, at_high = excess(low), excess(high)
        if np.sign(at_low) * np.sign(at_high) >= 0:
            return low if abs(at_low) < abs(at_high) else high
        return float(brentq(excess, low, high, xtol=1e-14 * (high - low)))
