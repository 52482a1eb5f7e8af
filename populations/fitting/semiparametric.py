"""A population whose outcomes have a baseline distribution that the covariates shift, as with hazards."""

from dataclasses import replace

import numpy as np

from populations.fitting.arm_means import EventCounts
from populations.fitting.noise import Noise
from populations.fitting.regression import OutcomeRegression
from populations.fitting.terms import SourceCovariates
from simtrial.contracts import Data, Floats, Outcome
from simtrial.outcomes.likelihood import Semiparametric

_PREDICTORS = np.linspace(-12, 12, 2401)


class TabulatedLink:
    """A link given by its means at a grid of predictors. They may rise or fall along it."""

    def __init__(self, means: Floats) -> None:
        self._means, self._rising = means, slice(None, None, 1 if means[-1] > means[0] else -1)
        self.bounds = float(means[self._rising][0]), float(means[self._rising][-1])

    def mean(self, predictor: Floats) -> Floats:
        return np.interp(predictor, _PREDICTORS, self._means)

    def link(self, mean: Floats) -> Floats:
        return self._at(mean, _PREDICTORS)

    def slope(self, mean: Floats) -> Floats:
        return self._at(mean, np.gradient(self._means, _PREDICTORS))

    def _at(self, mean: Floats, values: Floats) -> Floats:
        return np.interp(mean, self._means[self._rising], values[self._rising])


class SemiparametricRegression(OutcomeRegression):
    """The baseline is fitted along with the coefficients, and gives each arm's link."""

    def __init__(
        self, source: SourceCovariates, data: Data, weights: Floats, kind: Outcome, likelihood: Semiparametric
    ) -> None:
        """The `weights` undo any imbalance of the arms within strata."""
        self.data, self.weights, self.likelihood = data, weights, likelihood.for_population(data)
        self.pseudo_observations = kind.pseudo_observations(
            replace(data, outcome=kind.utility(data.outcome)), weights
        )
        # A discount for missing covariates would depend on the patient's own outcome, and bias the fit.
        super().__init__(source, data, self.likelihood, offset=0.0, discounts_gaps=False)

    def _standardize(self) -> tuple[Floats, Floats]:
        """The arms' nonparametric means, less what the model puts down to their covariates."""
        glm, (patients, arms) = self._glm, self._assigned.shape
        self.likelihood, self.tests = self.likelihood.by_arm(self.data, glm.predictor)
        means = self.likelihood.means(_PREDICTORS[:, None].repeat(arms, axis=1))
        self.links = [TabulatedLink(own) for own in means.T]
        self.scales = list(self.links)
        predicted = np.column_stack(
            [link.mean(self._design_on(arm) @ glm.coefficients) for arm, link in enumerate(self.links)]
        )
        weights = self._assigned * self.weights[:, None]
        residuals = self.pseudo_observations[:, None] - predicted
        shortfall = (weights * residuals).mean(axis=0)
        # Residuals are smaller than errors, by what the coefficients took up.
        widening = patients / max(patients - glm.freedom, 1)
        influence = widening * weights * (residuals - shortfall) + predicted - predicted.mean(axis=0)
        return predicted.mean(axis=0) + shortfall, influence.T @ influence / patients**2


class BaselineNoise(Noise):
    """Outcomes come from the baseline distribution, shifted until it has the patient's mean."""

    def __init__(self, regression: SemiparametricRegression) -> None:
        self._likelihood, self._links = regression.likelihood, regression.links
        lows, highs = zip(*(link.bounds for link in self._links), strict=True)
        self.bounds, self.description = (max(lows), min(highs)), self._likelihood.description
        data, (low, high) = regression.data, self.bounds
        followed = np.where(data.censored, np.minimum(data.outcome / high, 1), 1)
        # An event at a random time takes half of the range from a patient.
        self.counts = EventCounts(np.bincount(data.arm, followed), low, high, event_size=0.5)

    def _quantiles(self, means: Floats, uniforms: Floats) -> Floats:
        predictors = [link.link(own) for link, own in zip(self._links, means.T, strict=True)]
        return self._likelihood.quantiles(np.column_stack(predictors), uniforms)
