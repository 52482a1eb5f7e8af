"""Fit a Gaussian process to each arm, as in the paper's AL-GP (section 2.3.2)."""

from typing import ClassVar

import numpy as np
from scipy.linalg import lapack

from policies.estimators.gp_likelihood import cholesky, cold_start, inverse_triangle, maximize
from policies.estimators.incremental import OptionallyRawEstimator
from policies.estimators.independent_arms import separate_factors
from policies.estimators.scaling import Scaling
from policies.estimators.squared_exponential import (
    correlation,
    lift,
    lower_correlation,
    weighted_correlations,
)
from simtrial.contracts import Data, Floats, Integers, Joint, Prediction

__all__ = ["GaussianProcess"]

# While an arm is smaller than this, its last maximum may be a poor one, and the search restarts cold too.
_RESTART_BELOW = 120
# An inducing point is left out if the others tell all but this share of the largest posterior variance.
_NEGLIGIBLE_VARIANCE = 1e-7

_CANDIDATES = 500
_MOST_INDUCING_POINTS = 150
# Candidates are jittered by this many standard deviations, since later patients will lie elsewhere.
_SCATTER = 0.5
# A candidate is passed over if the inducing points tell all but this share of its prior variance.
_NEGLIGIBLE_PRIOR_VARIANCE = 1e-9


class ArmPosterior:
    """This is one arm's posterior at fixed hyperparameters. A further patient costs O(n²)."""

    def __init__(self, hyperparameters: Floats, x: Floats, outcome: Floats) -> None:
        self.hyperparameters = hyperparameters
        scales = np.exp(hyperparameters)
        self._signal, self.noise, self._lengths = float(scales[0]), float(scales[1]), scales[2:]
        self._count = len(x)
        self._points = lift(x / self._lengths)
        factor = cholesky(self._signal * lower_correlation(self._points), self.noise)
        # The inverse of the Cholesky factor, and the outcomes times it.
        self._whitener: Floats = np.ascontiguousarray(inverse_triangle(factor))
        self._whitened: Floats = self._whitener @ outcome
        self._inducing: Floats | None = None
        self._factors: tuple[Floats, Floats, Floats] | None = None

    def add(self, x: Floats, outcome: float) -> None:
        count = self._count
        if count == len(self._points):
            self._make_room(count // 4 + 8)
        point = lift(x[None] / self._lengths)
        shared = self._whiten(point)[0]
        deviation = np.sqrt(max(self._signal - shared @ shared, 0.0) + self.noise)
        self._points[count] = point[0]
        self._whitener[count, :count] = (shared / -deviation) @ self._whitener[:count, :count]
        self._whitener[count, count] = 1 / deviation
        self._whitened[count] = (outcome - shared @ self._whitened[:count]) / deviation
        self._count += 1
        self._factors = None

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation of the arm's mean outcome."""
        shared = self._whiten(lift(x / self._lengths))
        variances = self._signal - np.vecdot(shared, shared)
        return shared @ self._whitened[: self._count], np.sqrt(np.maximum(variances, 0.0))

    def means(self, x: Floats) -> Floats:
        count = self._count
        weights = self._signal * self._whitened[:count] @ self._whitener[:count, :count]
        return weighted_correlations(x / self._lengths, self._points[:count, 2:], weights)

    def joint(self, x: Floats, patients: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean, and loadings on the values at inducing points among `patients`.

        This is Nyström's approximation to the posterior covariance, stretched so that variances are exact.
        """
        if self._inducing is None:
            self._inducing = _inducing_points(patients, self._lengths)
        if self._factors is None:
            whitened = self._whiten(self._inducing)
            covariance = self._signal * correlation(self._inducing, self._inducing) - whitened @ whitened.T
            kept, root = _pivoted_cholesky(covariance, _NEGLIGIBLE_VARIANCE)
            inverse = inverse_triangle(root).T
            self._factors = self._inducing[kept], self._signal * inverse, whitened[kept].T @ inverse
        inducing, from_prior, from_data = self._factors
        points = lift(x / self._lengths)
        shared = self._whiten(points)
        loadings = correlation(points, inducing) @ from_prior - shared @ from_data
        variances = np.maximum(self._signal - np.vecdot(shared, shared), 0.0)
        loadings *= np.sqrt(variances / np.vecdot(loadings, loadings))[:, None]
        return shared @ self._whitened[: self._count], loadings

    def _whiten(self, points: Floats) -> Floats:
        count = self._count
        return self._signal * correlation(points, self._points[:count]) @ self._whitener[:count, :count].T

    def _make_room(self, rows: int) -> None:
        self._points = np.pad(self._points, ((0, rows), (0, 0)))
        self._whitener = np.pad(self._whitener, (0, rows))
        self._whitened = np.pad(self._whitened, (0, rows))


class GaussianProcess(OptionallyRawEstimator):
    """A Gaussian process for each arm, with a length for each covariate fitted by marginal likelihood."""

    default_width: ClassVar[float] = 3.0
    cubic_seconds: ClassVar[float] = 1.5

    def start(self) -> None:
        super().start()
        self.posteriors: list[ArmPosterior] = []

    def means(self, x: Floats) -> Floats:
        features = self.scaling.features(x)
        return self.scaling.restore(np.column_stack([arm.means(features) for arm in self.posteriors]))

    def predict(self, x: Floats) -> Prediction:
        features = self.scaling.features(x)
        means, deviations = np.array([arm.predict(features) for arm in self.posteriors]).transpose(1, 2, 0)
        deviations = deviations * self.scaling.outcome_unit
        # The paper adds the two deviations, and not their squares.
        return Prediction(self.scaling.restore(means), deviations[:, :, None] + deviations[:, None, :])

    def joint_posterior(self, x: Floats) -> Joint:
        features, unit = self.scaling.features(x), self.scaling.outcome_unit
        means, loadings = zip(*(arm.joint(features, self._patients) for arm in self.posteriors), strict=True)
        noise = np.tile([unit**2 * arm.noise for arm in self.posteriors], (len(x), 1))
        return Joint(self.scaling.restore(np.column_stack(means)), unit * separate_factors(loadings), noise)

    def _scaling(self, observed: Data) -> Scaling:
        standard = Scaling.standard(observed)
        if self.standardize:
            return standard
        # The lengths are fitted, so the features' units matter only to the search. The prior mean stays 0.
        return Scaling(standard.feature_centres, standard.feature_units)

    def _calibrate(self, observed: Data) -> None:
        features, outcomes = self.scaling.features(observed.x), self.scaling.outcomes(observed.outcome)
        variance = max(float(outcomes.var()), 1e-4 * float(np.mean(outcomes**2))) or 1.0
        self._patients = features
        previous, self.posteriors = self.posteriors, []
        for arm in range(len(self.setting.arms)):
            x, outcome = features[observed.arm == arm], outcomes[observed.arm == arm]
            starts = [previous[arm].hyperparameters] if previous else []
            if not previous or len(x) < _RESTART_BELOW:
                starts.append(cold_start(x, outcome, variance))
            maxima = [maximize(start, x, outcome, variance) for start in starts]
            self.posteriors.append(ArmPosterior(min(maxima, key=lambda found: found[0])[1], x, outcome))

    def _extend(self, data: Data, first: int) -> None:
        features = self.scaling.features(data.x[first:])
        outcomes = self.scaling.outcomes(data.outcome[first:])
        for x, arm, outcome in zip(features, data.arm[first:], outcomes, strict=True):
            self.posteriors[arm].add(x, outcome)


def _inducing_points(patients: Floats, lengths: Floats) -> Floats:
    """Choose lifted points about the patients, each the one that those before it tell least about."""
    # A fixed pattern, so that asking for the inducing points uses up none of the trial's random draws.
    rng = np.random.default_rng(0)
    candidates = rng.choice(patients, _CANDIDATES)
    candidates += _SCATTER * patients.std(axis=0) * rng.standard_normal(candidates.shape)
    points = lift(candidates / lengths)
    correlations = lower_correlation(points)
    # Or rounding errors would pick the first inducing point.
    np.fill_diagonal(correlations, 1.0)
    return points[_pivoted_cholesky(correlations, _NEGLIGIBLE_PRIOR_VARIANCE)[0][:_MOST_INDUCING_POINTS]]


def _pivoted_cholesky(covariance: Floats, negligible: float) -> tuple[Integers, Floats]:
    """Return the rows that are not redundant, in pivot order, and their covariance's Cholesky factor."""
    root, pivots, rank, _ = lapack.dpstrf(covariance, negligible * covariance.diagonal().max(), lower=True)
    return pivots[:rank] - 1, np.tril(root[:rank, :rank])
