"""An empirical Bayes regression with normal priors on blocks of coefficients, by Laplace's approximation."""

import numpy as np
from scipy.special import ndtri, softmax

from simtrial.contracts import Floats
from simtrial.outcomes.likelihood import ExponentialFamily, Likelihood, Observations
from simtrial.stats.newton import Derivatives, maximize

_WIDE = 100.0
"""A prior variance that says next to nothing, yet keeps an arm with no events finite."""
_TINY = 1e-8
_MOST_STEPS = 60
_MOST_LEVERAGE = 0.99
_SIZES = ndtri(0.5 + (np.arange(50) + 0.5) / 100)
"""Equally likely values of a half-normal variable."""


class EmpiricalBayes:
    """The first block is not shrunk. Each other learns its prior variance (MacKay, Bayesian Interpolation).

    Outcomes should be of a size near 1. `unknown` is the variance that missing covariates leave in each
    patient's linear predictor, for which the patient counts for less.
    """

    def __init__(
        self, likelihood: Likelihood, data: Observations, blocks: list[Floats], offset: float, unknown: Floats
    ) -> None:
        self._likelihood, self._data, self._unknown = likelihood, data, unknown
        self.design, self.offset = np.hstack(blocks), offset
        self.has_free_scatter = isinstance(likelihood, ExponentialFamily)
        """Whether a test should take the outcomes' scatter from the residuals, as in quasi-likelihood."""
        self.coefficients = np.zeros(self.design.shape[1])
        self._dispersion = likelihood.dispersion or 1.0
        block = np.repeat(np.arange(len(blocks)), [columns.shape[1] for columns in blocks])
        variances = np.where(block == 0, _WIDE, 1.0)
        self._update()
        for _ in range(_MOST_STEPS):
            before = self.predictor, self._dispersion
            self._newton_step(variances)
            freedom = np.maximum(1 - self.covariance.diagonal() / variances, _TINY)
            learned = np.bincount(block, self.coefficients**2) / np.bincount(block, freedom)
            variances = np.where(block == 0, _WIDE, learned.clip(_TINY, _WIDE)[block])
            estimate = (self.pearson**2).sum() / max(len(unknown) - freedom.sum(), 1)
            self._dispersion = likelihood.dispersion or max(estimate, _TINY)
            self._update()
            moved = np.abs(self.predictor - before[0]).max() / np.sqrt(self._dispersion)
            if moved < 1e-3 and abs(self._dispersion / before[1] - 1) < 1e-2:
                break
        self._newton_step(variances)
        reach = ((self.design @ self.covariance) * self.design).sum(axis=1)
        self._leverage = np.minimum(reach * self.information / self._dispersion, _MOST_LEVERAGE)
        self.freedom = float(self._leverage.sum())
        """How many coefficients the fit is worth, after shrinkage."""

    @property
    def information(self) -> Floats:
        return self._weights * self._slope

    @property
    def precision(self) -> Floats:
        return self.information / self._dispersion

    @property
    def scores(self) -> Floats:
        """The slope of each patient's log likelihood on their predictor."""
        return self._weights * self._score / self._dispersion

    @property
    def pearson(self) -> Floats:
        return self._score * np.sqrt(self._weights / self._slope)

    def residuals(self) -> Floats:
        """The score residuals, rescaled to the scatter of a new patient whose covariates are all known."""
        return np.asarray(self._score * np.sqrt(self._weights / (1 - self._leverage)))

    def held_out(self) -> Floats:
        """Each patient's predictor had they been left out, by one Newton step."""
        pull = self._leverage / (1 - self._leverage) * self._score / self._slope
        return np.asarray(self.predictor - pull)

    def influence(self, gradient: Floats) -> Floats:
        """Each patient's influence on a function of the coefficients. The squares add up to HC3."""
        return np.asarray(self.design @ (self.covariance @ gradient) * self.scores / (1 - self._leverage))

    def _update(self) -> None:
        self.predictor = self.offset + self.design @ self.coefficients
        self._likelihood = self._likelihood.given(self._data, self.predictor)
        information, residual = self._likelihood.working_response(self._data, self.predictor)
        self._score, self._slope = information * residual, np.maximum(information, _TINY)
        self._weights = 1 / (1 + self._slope * self._unknown / self._dispersion)

    def _newton_step(self, variances: Floats) -> None:
        """Take one step up the log posterior, with the weights and any nuisance parameters held."""
        score = self.scores @ self.design - self.coefficients / variances
        information = (self.design.T * self.precision) @ self.design + np.diag(1 / variances)

        def log_posterior(coefficients: Floats) -> tuple[float, Derivatives]:
            each = self._likelihood.log_likelihood(self._data, self.offset + self.design @ coefficients)
            value = self._weights @ each / self._dispersion - (coefficients**2 / variances).sum() / 2
            # A single step needs the derivatives only at its start.
            return float(value), lambda: (score, information)

        self.coefficients = maximize(log_posterior, self.coefficients, most_steps=1).point
        self.covariance: Floats = np.asarray(np.linalg.inv(information), dtype=float)
        self._update()


class CoefficientPosterior:
    """The coefficients that a pilot leaves open, among them those of `extra` columns that the fit left out.

    Those have a normal prior, whose standard deviation is half-normal with the scale `spread`.
    """

    def __init__(self, glm: EmpiricalBayes, extra: Floats, spread: float) -> None:
        self._centre, self._root = glm.coefficients, root_of(glm.covariance)
        weighted = extra * glm.precision[:, None]
        overlap = glm.design.T @ weighted
        self._displaced = glm.covariance @ overlap
        information, self._axes = np.linalg.eigh(extra.T @ weighted - overlap.T @ self._displaced)
        score, prior = self._axes.T @ (extra.T @ glm.scores), (spread * _SIZES[:, None]) ** 2
        # For each spread, and along each axis.
        self._variances = prior / (1 + prior * np.maximum(information, 0))
        self._means = self._variances * score
        self._chances = softmax((self._means * score + np.log(self._variances / prior)).sum(axis=1) / 2)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The fit's own coefficients, and the extra ones."""
        size = rng.choice(len(_SIZES), p=self._chances)
        extra = self._axes @ rng.normal(self._means[size], np.sqrt(self._variances[size]))
        noise = self._root @ rng.standard_normal(len(self._centre))
        return self._centre - self._displaced @ extra + noise, extra


def root_of(covariance: Floats) -> Floats:
    """The symmetric square root, which a singular matrix has too."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T)
