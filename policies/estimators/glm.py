"""The regression that a statistician would fit to each kind of outcome."""

from typing import ClassVar, cast

import numpy as np

from policies.estimators.regression import RANK_TOLERANCE, Regression, inverse_roots
from policies.estimators.scaling import Scaling
from simtrial.contracts import Data, Estimator, Floats, Joint, Prediction
from simtrial.outcomes.likelihood import ExponentialFamily, Semiparametric
from simtrial.stats.glm import fit_glm

__all__ = ["GeneralizedLinear"]

# An outcome's variance, kept from 0 where a far outlier's mean rounds to the end of its range.
_LEAST_SLOPE = 1e-12
_FEWEST_INFORMATIVE = 5
# Times at risk change at every decision, but the information is in the complete (uncensored) outcomes.
_GROWTH = 1.05
# Enough to keep collinear columns finite, and too little to move an estimate.
_NO_PENALTY = 1e-6
# With fewer of those for each coefficient, or a patient's predictor more uncertain, the maximum is wild or
# infinite. The coefficients of the scaled features then get standard normal priors.
_COMPLETE_A_COEFFICIENT = 3
_WIDEST_ERROR = 5.0


class GeneralizedLinear(Estimator):
    """Linear, logistic, quasi-Poisson or Cox regression, by the outcome, with arm-by-covariate terms."""

    handles_censoring: ClassVar[bool] = True

    def start(self) -> None:
        likelihood = self.setting.outcome.likelihood(self.setting.sign, len(self.setting.arms))
        regression = _SharedBaseline() if isinstance(likelihood, Semiparametric) else _SeparateArms()
        self._regression = regression.begin(self.setting)

    def unit_invariant(self) -> bool:
        return True

    def can_fit(self, data: Data) -> bool:
        return self._regression.can_fit(data)

    def fit(self, data: Data) -> None:
        self._regression.fit(data)

    def means(self, x: Floats) -> Floats:
        return self._regression.means(x)

    def predict(self, x: Floats) -> Prediction:
        return self._regression.predict(x)

    def joint_posterior(self, x: Floats) -> Joint | None:
        return self._regression.joint_posterior(x)


class _SeparateArms(Regression):
    """An exponential family is fitted to each arm apart, by maximum likelihood. They share the dispersion."""

    def start(self) -> None:
        super().start()
        likelihood = self.setting.outcome.likelihood(self.setting.sign, len(self.setting.arms))
        self._likelihood = cast(ExponentialFamily, likelihood)

    def _means_at(self, predictors: Floats) -> Floats:
        return self._likelihood.means(predictors)

    def _slopes_at(self, means: Floats) -> Floats:
        return np.maximum(self._likelihood.scale.slope(self.setting.sign * means), _LEAST_SLOPE)

    def _calibrate(self, observed: Data) -> None:
        self._average = np.array(self.setting.sign * np.average(observed.outcome, weights=observed.exposure))
        self._typical_exposure = observed.exposure.mean()
        self._coefficients[:] = 0.0
        self._coefficients[:, 0] = self._likelihood.scale.link(self._average)
        # For each arm, Pearson's χ² and its degrees of freedom.
        self._residuals = np.zeros((len(self.setting.arms), 2))
        self._extend(observed, 0)

    def _extend(self, data: Data, first: int) -> None:
        known = len(data) - data.imputed
        for arm in set(data.arm[first:].tolist()):
            rows = np.flatnonzero(data.arm == arm)
            design, outcomes = self._design(data.x[rows]), data.outcome[rows[rows < known]]
            observed = slice(len(outcomes))
            # The dispersion is then that of a typical patient, as the next one is expected to be.
            exposure = np.where(rows < known, data.exposure[rows] / self._typical_exposure, 1.0)
            rank = self._fit_arm(arm, design[observed], self.setting.sign * outcomes, exposure[observed])
            means = self._means_at(design @ self._coefficients[arm])
            slopes = self._slopes_at(means)
            # An imputed row counts for the information that it will bring, and for nothing else.
            self._covariance_roots[arm] = inverse_roots((design.T * (exposure * slopes)) @ design)[0]
            pearson = np.square(outcomes - means[observed]) @ (exposure / slopes)[observed]
            self._residuals[arm] = pearson, len(outcomes) - rank
        pearson, freedom = self._residuals.sum(axis=0)
        self._dispersion = self._likelihood.dispersion or pearson / max(freedom, 1)

    def _fit_arm(self, arm: int, design: Floats, recorded: Floats, exposure: Floats) -> int:
        """Set the arm's coefficients, and return how many of them are estimable."""
        scale = self._likelihood.scale
        roots, estimable = inverse_roots(design.T @ design)
        roots = roots[:, estimable]
        # Orthonormal columns leave out whatever is collinear.
        basis = design @ roots
        level = scale.link(self._average)
        start = (design @ self._coefficients[arm] - level) @ basis
        weights, _, converged = fit_glm(basis, recorded, scale, weights=exposure, offset=level, start=start)
        if not converged:
            # Separation. Each coefficient gets one made-up patient with the trial's average outcome.
            # Leverages add up to the number of coefficients, and are largest where the data are thinnest.
            leverages = np.vecdot(basis, basis)
            tempered = (exposure * recorded + leverages * self._average) / (total := exposure + leverages)
            weights = fit_glm(basis, tempered, scale, weights=total, offset=level, start=0 * start)[0]
        self._coefficients[arm] = roots @ weights
        self._coefficients[arm, 0] += level
        return len(weights)


class _SharedBaseline(Estimator):
    """The arms share a baseline distribution, as in Cox's model, and each has its own level and slopes.

    Errors in the coefficients and the baseline reach the means by the delta method.
    """

    def start(self) -> None:
        likelihood = self.setting.outcome.likelihood(self.setting.sign, len(self.setting.arms))
        self._likelihood = cast(Semiparametric, likelihood)
        self._complete_fitted = 0

    def can_fit(self, data: Data) -> bool:
        if self._complete_fitted:
            return True
        return self._likelihood.informative(data) >= _FEWEST_INFORMATIVE and super().can_fit(data)

    def fit(self, data: Data) -> None:
        data = data[: -data.imputed] if data.imputed else data
        if (
            self._complete_fitted
            <= (complete := int((~data.censored).sum()))
            < _GROWTH * self._complete_fitted
        ):
            return
        self._complete_fitted, self._scaling = complete, Scaling.standard(data, snap=False)
        own_arm = np.eye(len(self.setting.arms))[data.arm]
        design = (own_arm[:, :, None] * self._terms(data.x)[:, None]).reshape(len(data), -1)
        coefficients, roots = _estimate(self._likelihood, design, data)
        self._coefficients = coefficients.reshape(len(self.setting.arms), -1)
        self._roots = roots.reshape(*self._coefficients.shape, -1)
        self._baseline = self._likelihood.baseline(data, design @ coefficients, design @ roots)

    def means(self, x: Floats) -> Floats:
        # The scaling is folded into the coefficients, which are far fewer than the patients.
        slopes = self._coefficients[:, 1:] / self._scaling.feature_units
        levels = self._coefficients[:, 0] - slopes @ self._scaling.feature_centres
        return self.setting.sign * self._baseline.means(slopes @ x.T + levels[:, None]).T

    def predict(self, x: Floats) -> Prediction:
        means, loadings, _ = self.joint_posterior(x)
        differences = loadings[:, :, None] - loadings[:, None]
        return Prediction(means, np.sqrt(np.vecdot(differences, differences)))

    def joint_posterior(self, x: Floats) -> Joint:
        terms, sign = self._terms(x), self.setting.sign
        loadings = (terms @ self._roots).swapaxes(0, 1)
        means, loadings, noise = self._baseline.joint(terms @ self._coefficients.T, loadings)
        return Joint(sign * means, sign * loadings, noise)

    def _terms(self, x: Floats) -> Floats:
        terms = np.ones((len(x), x.shape[1] + 1))
        terms[:, 1:] = self._scaling.features(x)
        return terms


def _estimate(likelihood: Semiparametric, design: Floats, data: Data) -> tuple[Floats, Floats]:
    """The coefficients, and R such that RR′ is their covariance."""
    design = design - design.mean(axis=0)
    # On principal axes, what is collinear is exactly 0, and its huge variance cannot round away the others.
    squares, axes = np.linalg.eigh(design.T @ design)
    turned = design @ (axes * (squares > RANK_TOLERANCE * squares.max()))

    def fit(penalty: float) -> tuple[Floats, Floats]:
        coefficients, covariance = likelihood.regress(turned, data, penalty)
        return axes @ coefficients, axes @ np.linalg.cholesky(covariance)

    if (~data.censored).sum() >= _COMPLETE_A_COEFFICIENT * (design.shape[1] - 1):
        coefficients, roots = fit(_NO_PENALTY)
        errors = design @ roots
        if np.vecdot(errors, errors).max() < _WIDEST_ERROR**2:
            return coefficients, roots
    return fit(1.0)
