"""The comparison of two groups: a test of any null value, and the confidence limits that invert that test."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from simtrial.stats.arrays import Floats

# Its p-value is about the smallest that a float can hold.
LARGEST_Z = 38.0
# Less skewness than this moves a tail of 2.5% by under 0.15 points.
NEGLIGIBLE_SKEWNESS = 0.05
# A statistic that is skewed also moves in coarse steps, for which this leaves room.
SKEWNESS_MARGIN = 1.5
LARGEST_LOG_RATIO = 20.0


class Comparison(ABC):
    """The parameter is a difference or the logarithm of a ratio, the second group against the first."""

    freedom: float = math.inf
    """The degrees of freedom of `statistic`, which has Student's distribution."""
    is_ratio: bool

    @property
    def range(self) -> tuple[float, float]:
        """The parameter's least and greatest values."""
        return -math.inf, math.inf

    @property
    @abstractmethod
    def estimate(self) -> float:
        """A log ratio is infinite if one group has no events."""

    @abstractmethod
    def approximation(self, null: float) -> tuple[float, float]:
        """A finite estimate and its standard error, each about right near that value of the parameter."""

    @abstractmethod
    def statistic(self, null: float) -> float:
        """The evidence that the parameter is above `null`. It falls as `null` rises."""

    @abstractmethod
    def information(self, null: float) -> float:
        """The variance of the sum over patients behind `statistic`."""

    def z(self, null: float) -> float:
        """The standard normal deviate with the same one-sided p-value as `statistic`."""
        t = self.statistic(null)
        z = t if self.freedom == math.inf else math.copysign(ndtri(stdtr(self.freedom, -abs(t))), t)
        return min(max(float(z), -LARGEST_Z), LARGEST_Z)

    def limits(self, z: float, null: float) -> tuple[float, float]:
        """The values that the test just rejects at a bound of ±`z`. They agree with its verdict on `null`."""
        critical = z if self.freedom == math.inf else -float(stdtrit(self.freedom, float(ndtr(-z))))
        return self.solve(critical, null), self.solve(-critical, null)

    def solve(self, statistic: float, null: float) -> float:
        """The value at which the statistic is this, on whichever side of `null` it must be."""
        from scipy.optimize import brentq  # Slow to import, and many runs never need it.

        def excess(value: float) -> float:
            return self.statistic(value) - statistic

        side, (centre, error) = math.copysign(1, excess(null)), self.approximation(null)
        end = self.range[side > 0]
        edge = side * LARGEST_LOG_RATIO if math.isinf(end) and self.is_ratio else end
        near, step = null, max(side * (centre - statistic * error - null), 0) + error / 8
        while near != edge:
            far = min(near + step, edge) if side > 0 else max(near - step, edge)
            if side * excess(far) <= 0:
                return float(brentq(excess, near, far, xtol=1e-6 * error))
            near, step = far, error / 2 if near == null else 2 * step
        return end


@dataclass
class WaldComparison(Comparison):
    """A difference over its standard error: Welch's test, and ANCOVA's."""

    difference: float
    error: float
    size: float
    """The sum of the patients' weights."""
    freedom: float = math.inf
    skewness: float = 0.0
    """The sample skewness of the difference, where heavy weights call for a correction."""
    is_ratio = False

    @property
    def estimate(self) -> float:
        return self.difference

    def approximation(self, null: float) -> tuple[float, float]:
        return self.difference, self.error

    def statistic(self, null: float) -> float:
        if not self.error:
            # Outcomes without noise leave no doubt.
            return math.copysign(math.inf, self.difference - null) if self.difference != null else math.nan
        return hall_corrected((self.difference - null) / self.error, self.skewness)

    def information(self, null: float) -> float:
        return (self.size * self.error) ** 2

    def solve(self, statistic: float, null: float) -> float:
        if self.skewness and self.error:
            return super().solve(statistic, null)
        return self.difference - statistic * self.error


def effective_count(squares: Floats) -> float:
    """How many equal terms would give a sum as steady as that of these: a variance's degrees of freedom."""
    shares = squares / (squares.sum() or 1.0)
    return max(1 / (float(shares @ shares) + 1e-9), 1.0)


def sandwich_freedom(loadings: Floats, residuals: Floats) -> float:
    """The degrees of freedom of a weighted sandwich variance, which few patients or few events may decide.

    The square of a normal residual is a third as steady as a constant.
    """
    return min(effective_count(loadings**2), 3 * effective_count(np.square(loadings * residuals)))


def hall_corrected(t: float, skewness: float) -> float:
    """A Wald statistic, discounted since a few large terms on its other side could have been more.

    This is Hall's transformation ("On the removal of skewness by transformation"), kept from ever adding to
    the evidence.
    """
    if not (t and skewness):
        return t
    return t * min(max(1 + skewness * t / 3 + (skewness * t) ** 2 / 27 + skewness / (6 * t), 0.0), 1.0)


def skewness_corrected(z: float, skewness: float) -> float:
    """A score statistic, discounted in the long tail of a null distribution that has this skewness.

    This is Wilson and Hilferty's cube root, kept from ever adding to the evidence.
    """
    excess = SKEWNESS_MARGIN * (abs(skewness) - NEGLIGIBLE_SKEWNESS)
    if z * skewness <= 0 or excess <= 0:
        return z
    excess = min(excess, 3.0)
    return math.copysign(min(abs(z), 6 / excess * (math.cbrt(1 + excess * abs(z) / 2) - 1) + excess / 6), z)
