"""Compute spreads and loadings for the estimators that fit each arm apart."""

from collections.abc import Sequence

import numpy as np

from simtrial.contracts import Floats


def contrast_spreads(variances: Floats) -> Floats:
    """Return each contrast's spread from the variances of the means, which are patients by arms."""
    return np.sqrt(variances[:, :, None] + variances[:, None, :])


def separate_factors(by_arm: Floats | Sequence[Floats]) -> Floats:
    """Combine each arm's loadings on factors of its own into patients by arms by factors."""
    loadings = np.zeros((len(by_arm[0]), len(by_arm), sum(own.shape[1] for own in by_arm)))
    first = 0
    for arm, own in enumerate(by_arm):
        loadings[:, arm, first : first + own.shape[1]] = own
        first += own.shape[1]
    return loadings
