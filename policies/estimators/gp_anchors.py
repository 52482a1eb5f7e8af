"""A few points at which a Gaussian process's values nearly settle its values everywhere else."""

import numpy as np
from scipy.linalg import lapack

from policies.estimators.squared_exponential import lift, lower_correlation
from simtrial.contracts import Floats, Integers

_CANDIDATES = 500
_MOST_ANCHORS = 150
# In standard deviations. Later patients will lie between and beyond the present ones.
_SCATTER = 0.5
# A candidate is passed over if the anchors tell all but this share of its prior variance.
_NEGLIGIBLE_VARIANCE = 1e-9


def spread_out(patients: Floats, lengths: Floats) -> Floats:
    """Lifted points round about the patients, each being the one that those before it tell least about."""
    # A fixed pattern, so that asking for the anchors uses up none of the trial's random draws.
    rng = np.random.default_rng(0)
    candidates = rng.choice(patients, _CANDIDATES)
    candidates += _SCATTER * patients.std(axis=0) * rng.standard_normal(candidates.shape)
    points = lift(candidates / lengths)
    correlations = lower_correlation(points)
    # Or rounding errors would pick the first anchor.
    np.fill_diagonal(correlations, 1.0)
    return points[pivoted_root(correlations, _NEGLIGIBLE_VARIANCE)[0][:_MOST_ANCHORS]]


def pivoted_root(covariance: Floats, negligible: float) -> tuple[Integers, Floats]:
    """The rows that are not redundant, most telling first, and the Cholesky factor of their covariance."""
    root, pivots, rank, _ = lapack.dpstrf(covariance, negligible * covariance.diagonal().max(), lower=True)
    return pivots[:rank] - 1, np.tril(root[:rank, :rank])
