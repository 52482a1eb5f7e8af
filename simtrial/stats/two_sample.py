"""Score tests of two risks or two rates, at any difference or ratio.

The variance is taken at the means that best fit the null value, so that a group with no events still has
one. For risks these are the tests of Farrington and Manning ("Test statistics and sample size formulae for
comparative binomial trials with null hypothesis of non-zero risk difference or non-unity relative risk"), and
with no difference they are Pearson's.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

from simtrial.stats.comparison import Comparison, skewness_corrected

Pair = tuple[float, float]


@dataclass
class TwoSampleScore(Comparison):
    means: Pair
    sizes: Pair
    """The effective sizes, which allow for weights, adjustment and overdispersion."""
    is_ratio: bool
    size: float
    """The sum of the patients' weights."""
    freedom: float = math.inf
    unit: float = 1.0
    """What a difference of 1 in `means` is in the parameter's units. It may be negative."""

    @staticmethod
    @abstractmethod
    def variance(mean: float) -> float:
        """The variance of one outcome with this mean."""

    @abstractmethod
    def _third_cumulant(self, mean: float) -> float: ...

    @abstractmethod
    def _first_given_difference(self, difference: float) -> float:
        """The first group's most likely mean, if the second's is that much higher."""

    @abstractmethod
    def _first_given_ratio(self, ratio: float) -> float: ...

    @property
    def estimate(self) -> float:
        first, second = self.means
        if not self.is_ratio:
            return self.unit * (second - first)
        if first and second:
            return math.log(second / first)
        return math.copysign(math.inf, second - first) if first or second else math.nan

    def approximation(self, null: float) -> Pair:
        means = [(mean * size + 0.5) / (size + 1) for mean, size in zip(self.means, self.sizes, strict=True)]
        parts = [self.variance(mean) / size for mean, size in zip(means, self.sizes, strict=True)]
        if self.is_ratio:
            return math.log(means[1] / means[0]), math.sqrt(
                parts[0] / means[0] ** 2 + parts[1] / means[1] ** 2
            )
        return self.estimate, abs(self.unit) * math.sqrt(sum(parts))

    def statistic(self, null: float) -> float:
        score, variance, third = self._cumulants(null)
        z = skewness_corrected(score / math.sqrt(variance), third / variance**1.5)
        return z if self.unit > 0 else -z

    def information(self, null: float) -> float:
        return (self.size * self.unit) ** 2 * self._cumulants(null)[1]

    def _cumulants(self, null: float) -> tuple[float, float, float]:
        """The score, with its variance and its third cumulant under the null value."""
        ratio, shift = (math.exp(null), 0.0) if self.is_ratio else (1.0, null / self.unit)
        first = self._first_given_ratio(ratio) if self.is_ratio else self._first_given_difference(shift)
        second, (n0, n1) = ratio * first + shift, self.sizes
        variance = self.variance(second) / n1 + ratio**2 * self.variance(first) / n0
        third = self._third_cumulant(second) / n1**2 - ratio**3 * self._third_cumulant(first) / n0**2
        return self.means[1] - ratio * self.means[0] - shift, max(variance, 1e-100), third


class BinomialScore(TwoSampleScore):
    @property
    def range(self) -> Pair:
        return (-math.inf, math.inf) if self.is_ratio else (-abs(self.unit), abs(self.unit))

    @staticmethod
    def variance(mean: float) -> float:
        return mean * (1 - mean)

    def _third_cumulant(self, mean: float) -> float:
        return mean * (1 - mean) * (1 - 2 * mean)

    def _first_given_difference(self, difference: float) -> float:
        (p0, p1), (n0, n1) = self.means, self.sizes
        share, d = n0 / (n0 + n1), difference
        pooled = share * p0 + (1 - share) * p1
        if not d:
            return pooled
        # The score equation is a cubic, whose middle root is the one in range.
        b = (1 + share) * d - 1 - pooled
        c = (share * d - 1 - 2 * share * p0) * d + pooled
        half = b**3 / 27 - b * c / 6 + share * p0 * d * (1 - d) / 2
        radius = math.sqrt(max(b**2 / 9 - c / 3, 1e-100))
        root = 2 * radius * math.cos((math.pi + math.acos(min(max(half / radius**3, -1), 1))) / 3) - b / 3
        return min(max(root, 0.0, -d), 1.0, 1 - d)

    def _first_given_ratio(self, ratio: float) -> float:
        (p0, p1), (n0, n1) = self.means, self.sizes
        events, b = n0 * p0 + n1 * p1, ratio * (n1 + n0 * p0) + n0 + n1 * p1
        return 2 * events / (b + math.sqrt(max(b**2 - 4 * (n0 + n1) * ratio * events, 0)))


class PoissonScore(TwoSampleScore):
    @staticmethod
    def variance(mean: float) -> float:
        return mean

    def _third_cumulant(self, mean: float) -> float:
        return mean

    def _first_given_difference(self, difference: float) -> float:
        (m0, m1), (n0, n1) = self.means, self.sizes
        b, c = (n0 * m0 + n1 * m1) / (n0 + n1) - difference, n0 * m0 * difference / (n0 + n1)
        return (b + math.sqrt(max(b**2 + 4 * c, 0))) / 2

    def _first_given_ratio(self, ratio: float) -> float:
        (m0, m1), (n0, n1) = self.means, self.sizes
        return (n0 * m0 + n1 * m1) / (n0 + ratio * n1)
