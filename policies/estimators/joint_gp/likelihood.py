"""The likelihood of the weights, expanded to a quadratic as in iteratively reweighted least squares."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from policies.estimators.scaling import Scaling
from simtrial.contracts import Floats, Integers
from simtrial.outcomes.likelihood import Likelihood, Observations
from simtrial.stats.compiled import compiled

_RIDGE = 0.02
"""Each term has this much of a patient's information for being 0, so that none is ever wholly redundant."""


class Quadratic(NamedTuple):
    """The log likelihood of an arm's weights w is (2 w·score − w·gram·w) / (2 noise), up to a constant."""

    gram: Floats
    """Arms by terms by terms."""
    score: Floats
    squares: float
    """The residual sum of squares when all weights are 0."""
    patients: int
    noise: float
    """The variance of a typical outcome on the predictor's scale, or 0 if that is to be learned."""


def least_squares(
    terms: Floats, arm: Integers, arms: int, working: Floats, weights: Floats, noise: float
) -> Quadratic:
    """The quadratic of a weighted regression of `working` on `terms`. The patients must be sorted by arm."""
    root = np.sqrt(weights)
    design, working = terms * root[:, None], working * root
    rows = [slice(*ends) for ends in pairwise(np.searchsorted(arm, np.arange(arms + 1)))]
    gram = np.array([design[own].T @ design[own] for own in rows])
    gram.reshape(arms, -1)[:, :: terms.shape[1] + 1] += _RIDGE
    score = np.array([working[own] @ design[own] for own in rows])
    return Quadratic(gram, score, float(working @ working), len(arm), noise)


class StandardizedNormal(Likelihood):
    """The predictor is the mean of the standardized outcome."""

    is_linear, dispersion = True, None

    def __init__(self, scaling: Scaling) -> None:
        self._scaling = scaling

    def log_likelihood(self, data: Observations, predictor: Floats) -> Floats:
        return -(self.working_response(data, predictor)[1] ** 2) / 2

    def working_response(self, data: Observations, predictor: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(predictor)), self._scaling.outcomes(data.outcome) - predictor

    def moments(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        return _restored(predictors, self._scaling.outcome_centre, self._scaling.outcome_unit)


@compiled
def _restored(predictors: Floats, centre: float, unit: float) -> tuple[Floats, Floats, Floats]:
    return predictors * unit + centre, np.full(predictors.shape, unit), np.full(predictors.shape, unit * unit)
