"""The quantiles of Poisson and negative binomial counts, each with its own mean."""

import numpy as np

from simtrial.stats.arrays import Floats

NEGLIGIBLE_DISPERSION = 1e-8
# SciPy searches for each quantile, which costs far more than adding up this many chances.
_MOST_TERMS = 32


def count_quantiles(ranks: Floats, means: Floats, dispersion: float) -> Floats:
    """The least counts whose cumulative chances reach the `ranks`. The variance is m + dispersion × m²."""
    shape = np.broadcast_shapes(ranks.shape, means.shape)
    ranks, means = (np.broadcast_to(each, shape).ravel() for each in (ranks, means))
    dispersion *= dispersion >= NEGLIGIBLE_DISPERSION
    chances = np.exp(-np.log1p(dispersion * means) / dispersion if dispersion else -means)
    counts, rows, cumulative = np.zeros(len(ranks)), np.arange(len(ranks)), chances
    rates = means / (1 + dispersion * means)
    for count in range(_MOST_TERMS):
        above = np.flatnonzero(~(cumulative >= ranks[rows]))
        if not len(rows := rows[above]):
            return counts.reshape(shape)
        counts[rows] = count + 1
        chances = chances[above] * rates[rows] * ((1 + dispersion * count) / (count + 1))
        cumulative = cumulative[above] + chances
    counts[rows] = _searched(ranks[rows], means[rows], dispersion)
    return counts.reshape(shape)


def _searched(ranks: Floats, means: Floats, dispersion: float) -> Floats:
    from scipy.stats import nbinom, poisson  # Slow to import, and many runs never need it.

    if dispersion:
        return np.asarray(nbinom.ppf(ranks, 1 / dispersion, 1 / (1 + dispersion * means)))
    return np.asarray(poisson.ppf(ranks, means))
