"""Generalized linear models with a canonical link, by iteratively reweighted least squares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simtrial.stats.arrays import Floats
from simtrial.stats.links import Scale
from simtrial.stats.newton import Derivatives, maximize

# Newton's method reaches a maximum in a handful of steps. Towards one at infinity, it goes on for ever.
_MOST_STEPS = 20
# A step squares the error, so after one this small the predictors are right to about 8 places.
_LAST_STEP = 1e-4


class GlmFit(NamedTuple):
    coefficients: Floats
    information: Floats
    """The penalized information at a dispersion of 1, right to about 4 places."""
    converged: bool
    """False under separation, where the maximum is at infinity. The rest is then not to be used."""


@dataclass(frozen=True)
class GlmLikelihood:
    design: Floats
    outcome: Floats
    scale: Scale
    weights: Floats | float = 1.0
    offset: Floats | float = 0.0
    penalty: Floats | float = 0.0

    def __call__(self, coefficients: Floats) -> tuple[float, Derivatives]:
        design, outcome, scale, weights, penalty = (
            self.design,
            self.outcome,
            self.scale,
            self.weights,
            self.penalty,
        )
        predictor, shrinkage = self.offset + design @ coefficients, penalty * coefficients

        def derivatives() -> tuple[Floats, Floats]:
            means = scale.mean(predictor)
            information = (design.T * (weights * scale.slope(means))) @ design
            information.flat[:: len(coefficients) + 1] += penalty
            return (weights * (outcome - means)) @ design - shrinkage, information

        return (
            weights * scale.log_likelihood(outcome, predictor)
        ).sum() - shrinkage @ coefficients / 2, derivatives

    def residuals(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        means = self.scale.mean(self.offset + self.design @ coefficients)
        variances = self.scale.slope(means)
        # The variance is a quadratic in the mean, so a central difference gives its slope exactly.
        growth = (self.scale.slope(means + 1) - self.scale.slope(means - 1)) / 2
        return self.outcome - means, variances, variances * growth


def fit_glm(
    design: Floats,
    outcome: Floats,
    scale: Scale,
    *,
    weights: Floats | float = 1.0,
    offset: Floats | float = 0.0,
    penalty: Floats | float = 0.0,
    start: Floats | None = None,
) -> GlmFit:
    """Maximize the weighted log likelihood less ½ Σ penalty·β², with one ridge `penalty` or one a column.

    The `design` holds its own intercept, and its unpenalized columns must not be collinear.
    """
    likelihood = GlmLikelihood(design, outcome, scale, weights, offset, penalty)
    if start is None:
        start = np.zeros(design.shape[1]) if scale.is_linear else _start(design, outcome, scale, offset)

    def is_last(point: Floats, step: Floats, score: Floats) -> bool:
        # The gain would be no test, since it also vanishes under separation.
        return scale.is_linear or bool(
            (np.abs(design @ step) <= _LAST_STEP * (1 + np.abs(offset + design @ point))).all()
        )

    return GlmFit(*maximize(likelihood, start, most_steps=_MOST_STEPS, is_last=is_last))


def _start(design: Floats, outcome: Floats, scale: Scale, offset: Floats | float) -> Floats:
    """Least squares on the link of the outcomes, which are first drawn away from the ends of their range."""
    inside = (outcome + 0.99 * outcome.mean() + 0.005) / 2
    return np.asarray(np.linalg.lstsq(design.T @ design, (scale.link(inside) - offset) @ design)[0], float)
