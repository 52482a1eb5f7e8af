"""The working model of augmented weighting. It only removes noise: a poor fit brings no bias."""

import numpy as np

from simtrial.contracts import Data, Floats

MOST_SQUARED = 20
FARTHEST_DEVIATIONS = 4


def expected_outcomes(known: Data, x: Floats, arms: int, weights: Floats | None = None) -> Floats:
    """Patients by arms: ridge regression on the features and their squares, with a part for each arm."""
    count = len(known)
    weights = np.ones(count) if weights is None else weights * (count / weights.sum())
    terms = _terms(np.concatenate([known.x, x]).T.copy(), count)
    width = len(terms)
    # The first part is shared by all arms.
    parts = (known.arm == np.arange(-1, arms)[:, None]).astype(float)
    parts[0] = 1
    design = (parts[:, None] * terms[:, :count]).reshape(-1, count)
    weighted = design * weights
    # Penalties that grow with the number of terms keep the prior share of variance explained fixed.
    gram = weighted @ design.T
    gram.flat[:: len(gram) + 1] += [1.0, *[width] * (width - 1)] * (arms + 1)
    level = known.outcome @ weights / count
    coefficients = np.linalg.solve(gram, weighted @ (known.outcome - level)).reshape(arms + 1, width)
    expected = level + terms[:, count:].T @ (coefficients[0] + coefficients[1:]).T
    return np.asarray(np.minimum(np.maximum(expected, known.outcome.min()), known.outcome.max()))


def _terms(features: Floats, known: int) -> Floats:
    """A row for each term, standardized on the first `known` patients."""
    features = features[(features[:, :known] != features[:, :1]).any(axis=1)]
    z = features - features[:, :known].sum(axis=1, keepdims=True) / known
    z /= np.sqrt(np.vecdot(z[:, :known], z[:, :known]) / known)[:, None]
    z = np.minimum(np.maximum(z, -FARTHEST_DEVIATIONS), FARTHEST_DEVIATIONS)
    return np.concatenate([np.ones((1, z.shape[1])), z, *([z * z - 1] if len(z) <= MOST_SQUARED else [])])
