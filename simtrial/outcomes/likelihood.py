"""How an outcome depends on a linear predictor: all that a regression needs to know of a kind of outcome."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from simtrial.stats.arrays import Flags, Floats, Integers
from simtrial.stats.links import Scale

LEAST_INFORMATION = 1e-12
"""Keeps an outcome's variance from 0 where its mean rounds to the end of its range."""


class Observations(Protocol):
    """Patients with an arm and an outcome, a row each."""

    @property
    def arm(self) -> Integers: ...

    @property
    def outcome(self) -> Floats: ...

    @property
    def censored(self) -> Flags: ...

    @property
    def exposure(self) -> Floats: ...


class Likelihood(ABC):
    """A likelihood never changes. Its outcomes and means are those recorded, times its `sign`."""

    is_linear: bool = False
    """Whether the log likelihood is a quadratic in the predictor."""
    dispersion: float | None = 1.0
    """The dispersion is None if it must be estimated."""

    def first_guess(self, data: Observations) -> Floats:
        """A finite predictor for each patient."""
        return np.zeros(len(data.arm))

    def given(self, data: Observations, predictor: Floats) -> Self:
        """This likelihood with its nuisance parameters, if it has any, fitted to these patients."""
        return self

    @abstractmethod
    def log_likelihood(self, data: Observations, predictor: Floats) -> Floats:
        """Each patient's log likelihood at a dispersion of 1, less any terms free of the predictor."""

    @abstractmethod
    def working_response(self, data: Observations, predictor: Floats) -> tuple[Floats, Floats]:
        """The weights and residuals of iteratively reweighted least squares: I, and the score over I."""

    @abstractmethod
    def moments(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        """Patients by arms: the mean, its slope on the predictor, and the variance at a dispersion of 1."""

    def means(self, predictors: Floats) -> Floats:
        """The first of the `moments`, which a likelihood may have a cheaper way to."""
        return self.moments(predictors)[0]


class ExponentialFamily(Likelihood):
    """The predictor is the canonical link of the recorded outcome's mean.

    A rate is weighted by its exposure, which is the same as giving its count an offset.
    """

    def __init__(self, scale: Scale, sign: float = 1.0) -> None:
        self.scale, self.sign = scale, sign
        self.is_linear, self.dispersion = scale.is_linear, scale.dispersion

    def first_guess(self, data: Observations) -> Floats:
        return self.scale.link(self.sign * (0.75 * data.outcome.mean() + 0.25 * data.outcome))

    def log_likelihood(self, data: Observations, predictor: Floats) -> Floats:
        return data.exposure * self.scale.log_likelihood(self.sign * data.outcome, predictor)

    def working_response(self, data: Observations, predictor: Floats) -> tuple[Floats, Floats]:
        means = self.scale.mean(predictor)
        information = self.scale.slope(means) + LEAST_INFORMATION
        return data.exposure * information, (self.sign * data.outcome - means) / information

    def moments(self, predictors: Floats) -> tuple[Floats, Floats, Floats]:
        means = self.scale.mean(predictors)
        slopes = self.scale.slope(means) + LEAST_INFORMATION
        return self.sign * means, self.sign * slopes, slopes

    def means(self, predictors: Floats) -> Floats:
        return self.sign * self.scale.mean(predictors)


class Baseline(Protocol):
    """A fitted baseline distribution. It gives recorded outcomes' means from predictors, patients by arms."""

    def means(self, predictors: Floats) -> Floats: ...

    def joint(self, predictors: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        """The means, their loadings on the errors of the coefficients and of the baseline, and variances."""


class Agreement(NamedTuple):
    """How near some simulated outcomes of one arm are to the observed ones."""

    gap: float
    """The widest gap between the two distribution functions."""
    patients: int
    """How many observed outcomes are fully known."""
    figures: dict[str, float]
    """Any further columns for a table."""
    event_shares: tuple[float, float] | None = None
    """The shares of the observed and of the simulated patients who have an event, if there are events."""


class Semiparametric(Likelihood):
    """The predictor shifts a baseline distribution that the arms share, as in proportional hazards or odds.

    The baseline is a nuisance parameter. It absorbs an intercept, and all arms must be fitted together.
    """

    effect: ClassVar[str]
    """What the exponential of a coefficient is called."""
    description: ClassVar[str]
    """What `quantiles` gives. It completes "Their outcomes are"."""
    agreement_note: ClassVar[str]
    """Explains the figures of `agreement`. It completes "In the fit's outcomes,"."""

    def informative(self, data: Observations) -> int:
        """How many outcomes tell of the baseline where it bears on the mean."""
        return len(data.arm)

    @abstractmethod
    def regress(self, design: Floats, data: Observations, penalty: float) -> tuple[Floats, Floats]:
        """The coefficients of a design with no intercept, under a ridge `penalty`, and their covariance."""

    @abstractmethod
    def baseline(self, data: Observations, predictor: Floats, loadings: Floats) -> Baseline:
        """The baseline that goes with `regress`. `loadings` are the predictor's on standard normal errors."""

    def for_population(self, data: Observations) -> "Semiparametric":
        """The form in which to learn a whole distribution from these patients, and not only its mean."""
        return self

    def by_arm(self, data: Observations, predictor: Floats) -> tuple[Self, list[tuple[str, float]]]:
        """As `given`, but an arm may get its own baseline. Each test of that adds its finding and p."""
        return self.given(data, predictor), []

    @abstractmethod
    def quantiles(self, predictors: Floats, chances: Floats) -> Floats:
        """The recorded outcomes, patients by arms, that are exceeded with these `chances`."""

    @abstractmethod
    def agreement(self, data: Observations, weights: Floats, simulated: Floats) -> Agreement:
        """Compare the weighted patients of one arm with `simulated` outcomes."""
