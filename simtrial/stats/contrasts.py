"""Tests of one arm against another, each given as a standard normal z."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from simtrial.stats.arrays import Flags, Floats

# Its p-value is about the smallest that a float can hold.
LARGEST_Z = 38.0


class Contrast(NamedTuple):
    """All are NaN where no test can be made."""

    estimate: float = math.nan
    """A difference in means or, for times, minus the log hazard ratio."""
    z: float = math.nan
    """Standard normal if the arms are alike."""
    information: float = math.nan
    """The variance of the sum over patients behind `z`, which grows from look to look."""

    @classmethod
    def of_sum(cls, estimate: float, total: float, variance: float, freedom: float = math.inf) -> "Contrast":
        """A t statistic on so many degrees of `freedom` becomes the z with the same p-value."""
        if not variance > 0:
            # Outcomes without noise leave no doubt.
            return cls(estimate, math.copysign(LARGEST_Z, total) if total else math.nan, 0.0)
        t = total / math.sqrt(variance)
        z = t if freedom == math.inf else math.copysign(ndtri(stdtr(freedom, -abs(t))), t)
        return cls(float(estimate), min(max(float(z), -LARGEST_Z), LARGEST_Z), float(variance))

    def favouring(self, sign: float) -> "Contrast":
        """Positive for a benefit, where a `sign` of −1 says that lower is better."""
        return self._replace(estimate=sign * self.estimate, z=sign * self.z)

    def since(self, earlier: "Contrast") -> float:
        """The z of the evidence gathered since an earlier look, which is independent of that look's."""
        if math.isnan(earlier.z) or not self.information:
            return self.z
        gained = self.information - earlier.information
        total = self.z * math.sqrt(self.information) - earlier.z * math.sqrt(earlier.information)
        return total / math.sqrt(gained) if gained > 0 else math.nan


def welch(outcomes: Floats, is_treated: Flags, sd: float | None = None) -> Contrast:
    """With a known `sd`, the z test."""
    groups = outcomes[is_treated], outcomes[~is_treated]
    difference, count = groups[0].mean() - groups[1].mean(), len(outcomes)
    parts = [(sd**2 if sd else group.var(ddof=1)) / len(group) for group in groups]
    unevenness = sum(part**2 / (len(group) - 1) for part, group in zip(parts, groups, strict=True))
    freedom = sum(parts) ** 2 / unevenness if unevenness and not sd else math.inf
    return Contrast.of_sum(difference, count * difference, count**2 * sum(parts), freedom)


def satterthwaite(terms: Floats) -> float:
    """The degrees of freedom of a sum of squared `terms`. A few heavy ones leave that sum uncertain."""
    largest = np.abs(terms).max()
    if not largest:
        return math.inf
    squares = (terms / largest) ** 2
    return float(squares.sum() ** 2 / (squares @ squares))


def skewness_discount(total: float, terms: Floats) -> float:
    """What to multiply a `total` by, since a few large `terms` on its other side could have been more.

    This is Hall's transformation ("On the removal of skewness by transformation"), kept from ever adding
    to the evidence. The terms are deviations from their mean.
    """
    deviation = math.sqrt(terms @ terms)
    if not (total and deviation):
        return 1.0
    t, skew = total / deviation, float(((terms / deviation) ** 3).sum())
    return min(max(1 + skew * t / 3 + (skew * t) ** 2 / 27 + skew / (6 * t), 0.0), 1.0)
