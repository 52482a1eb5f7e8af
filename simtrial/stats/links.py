"""The scales on which a mean is modelled. Each is its family's canonical link."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from simtrial.stats.arrays import Floats

# Far beyond any rate, and far from overflow.
_LARGEST_LOG = 50.0


class Scale(ABC):
    """An outcome y has the log likelihood (y·η − cumulant(η)) / dispersion at the linear predictor η."""

    name: ClassVar[str]
    dispersion: ClassVar[float | None] = None
    """The dispersion is None if it must be estimated."""
    is_linear: ClassVar[bool] = False
    """Whether the predictor is the mean itself. It then has the outcome's units, and may be standardized."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, mean: Floats) -> Floats:
        """The slope of the mean on the predictor. Times the dispersion, it is also an outcome's variance."""

    @abstractmethod
    def cumulant(self, predictor: Floats) -> Floats: ...

    def log_likelihood(self, outcome: Floats, predictor: Floats) -> Floats:
        """Each outcome's log likelihood at a dispersion of 1, up to a constant."""
        return outcome * predictor - self.cumulant(predictor)


class Identity(Scale):
    name = "identity"
    is_linear = True

    def link(self, mean: Floats) -> Floats:
        return mean

    def mean(self, predictor: Floats) -> Floats:
        return predictor

    def slope(self, mean: Floats) -> Floats:
        return np.ones(np.shape(mean))

    def cumulant(self, predictor: Floats) -> Floats:
        return predictor**2 / 2


class Logit(Scale):
    name = "logit"
    dispersion = 1.0

    def link(self, mean: Floats) -> Floats:
        return logit(mean)

    def mean(self, predictor: Floats) -> Floats:
        return expit(predictor)

    def slope(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def cumulant(self, predictor: Floats) -> Floats:
        return np.logaddexp(0.0, predictor)


class Log(Scale):
    name = "log"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def mean(self, predictor: Floats) -> Floats:
        return np.exp(np.minimum(predictor, _LARGEST_LOG))

    def slope(self, mean: Floats) -> Floats:
        return mean

    def cumulant(self, predictor: Floats) -> Floats:
        return self.mean(predictor)
