"""Evaluate the kernel exp(−|a − b|² / 2), which is where `gp` and `owl` spend their time."""

from functools import lru_cache

import numpy as np

from simtrial.contracts import Flags, Floats

# A block of this many stays in the processor's cache.
_CORRELATIONS_AT_ONCE = 50_000
# The exponential of anything lower is as good as 0, and leads to subnormal numbers, which are very slow.
_LEAST_EXPONENT = -80.0


def lift(points: Floats) -> Floats:
    """Add two columns to points in units of the lengths, so that `correlation` is one matrix product."""
    lifted = np.empty((len(points), points.shape[1] + 2))
    lifted[:, 1], lifted[:, 2:] = 1.0, points
    lifted[:, 0] = -0.5 * np.vecdot(points, points)
    return lifted


def correlation(left: Floats, right: Floats, where: Flags | bool = True) -> Floats:
    """Evaluate the kernel between two sets of lifted points. Cells not in `where` mean nothing."""
    swapped = left.copy()
    swapped[:, 0], swapped[:, 1] = left[:, 1], left[:, 0]
    exponents = swapped @ right.T
    # For many patients, looking is several times quicker than clipping, and there is seldom need.
    if len(left) <= 1 or exponents.min(initial=0.0) < _LEAST_EXPONENT:
        np.maximum(exponents, _LEAST_EXPONENT, out=exponents)
    return np.exp(exponents, out=exponents, where=where)


def lower_correlation(points: Floats) -> Floats:
    """Evaluate the kernel among lifted points, as LAPACK takes it: the lower triangle, by columns."""
    return correlation(points, points, _upper_triangle(len(points))).T


@lru_cache(maxsize=1)
def _upper_triangle(size: int) -> Flags:
    return ~np.tri(size, k=-1, dtype=bool)


def weighted_correlations(points: Floats, centres: Floats, weights: Floats) -> Floats:
    """Sum each point's correlations with the centres, with weights. Neither set is lifted."""
    lifted_centres = np.asfortranarray(lift(centres))
    blocks = np.array_split(lift(points), len(points) * len(centres) // _CORRELATIONS_AT_ONCE + 1)
    return np.concatenate([correlation(block, lifted_centres) @ weights for block in blocks])
