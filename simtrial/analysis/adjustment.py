"""The working model of augmented weighting. It only removes noise: a poor fit brings no bias."""

import numpy as np

from simtrial.contracts import Data, Floats

MOST_SQUARED = 20
FARTHEST_DEVIATIONS = 4


def expected_outcomes(known: Data, x: Floats, arms: int, weights: Floats | None = None) -> Floats:
    """Patients by arms: ridge regression on the features and their squares, with a part for each arm."""
    weights = np.ones(len(known)) if weights is None else weights / weights.mean()
    centre, scale = known.x.mean(axis=0), known.x.std(axis=0)
    varies = np.ptp(known.x, axis=0) > 0

    def terms(features: Floats) -> Floats:
        z = ((features - centre)[:, varies] / scale[varies]).clip(-FARTHEST_DEVIATIONS, FARTHEST_DEVIATIONS)
        squares = [z**2 - 1] if z.shape[1] <= MOST_SQUARED else []
        return np.column_stack([np.ones(len(z)), z, *squares])

    shared = terms(known.x)
    width = shared.shape[1]
    design = np.column_stack([shared, *(shared * (known.arm == arm)[:, None] for arm in range(arms))])
    # Penalties that grow with the number of terms keep the prior share of variance explained fixed.
    penalties = np.full((arms + 1, width), float(width))
    penalties[:, 0] = 1.0
    level = np.average(known.outcome, weights=weights)
    weighted = design.T * weights
    gram = weighted @ design + np.diag(penalties.ravel())
    coefficients = np.linalg.solve(gram, weighted @ (known.outcome - level)).reshape(arms + 1, width)
    expected = level + terms(x) @ (coefficients[0] + coefficients[1:]).T
    return np.asarray(expected.clip(known.outcome.min(), known.outcome.max()))
