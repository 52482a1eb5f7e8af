"""Define the kinds of covariate in a `formula` population.

Each turns a fixed number of draws into values, so variants that differ in a parameter share their patients.
"""

from abc import abstractmethod
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import ndtr

from simtrial.contracts import Choice, Floats

LARGEST = 1e15
"""Nothing measured on a patient is larger, and sums of squares of this cannot overflow."""

Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


class Covariate(Choice):
    """A covariate's distribution."""

    @abstractmethod
    def values(self, scores: Floats) -> "Floats | pd.Categorical[Any]":
        """Return the quantiles that match standard normal `scores`."""


class NormalCovariate(Covariate):
    """A normal covariate."""

    kind: Literal["normal"] = "normal"
    mean: Number = 0.0
    """Its mean."""
    sd: float = Field(1.0, ge=0, le=LARGEST)
    """Its standard deviation."""

    def values(self, scores: Floats) -> Floats:
        return self.mean + self.sd * scores


class UniformCovariate(Covariate):
    """A covariate spread evenly over a range."""

    kind: Literal["uniform"] = "uniform"
    low: Number = 0.0
    """The least value."""
    high: Number = 1.0
    """The greatest value."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"`low` ({self.low:g}) is above `high` ({self.high:g}). Swap them.")
        return self

    def values(self, scores: Floats) -> Floats:
        return np.asarray(self.low + (self.high - self.low) * ndtr(scores))


class LogNormalCovariate(Covariate):
    """A positive, skewed covariate whose logarithm is normal."""

    kind: Literal["lognormal"] = "lognormal"
    mean: float = Field(ge=1 / LARGEST, le=LARGEST)
    """The mean of the covariate itself, not of its logarithm."""
    sd: float = Field(ge=0, le=LARGEST)
    """The standard deviation of the covariate itself."""

    def values(self, scores: Floats) -> Floats:
        log_variance = np.log1p((self.sd / self.mean) ** 2)
        return np.asarray(self.mean * np.exp(np.sqrt(log_variance) * scores - log_variance / 2))


class BernoulliCovariate(Covariate):
    """A covariate that is 1 or 0."""

    kind: Literal["bernoulli"] = "bernoulli"
    p: float = Field(0.5, ge=0, le=1)
    """The chance of a 1."""

    def values(self, scores: Floats) -> Floats:
        return np.asarray(ndtr(-scores) < self.p, dtype=float)


class CategoricalCovariate(Covariate):
    """A covariate with named levels."""

    kind: Literal["categorical"] = "categorical"
    levels: list[str] = Field(min_length=2, max_length=100)
    """The levels' names. A correlation treats them as ordered."""
    p: list[Annotated[float, Field(ge=0, le=1)]] | None = None
    """Each level's share. By default, the shares are equal."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("`levels` names a level twice. Give each once.")
        if self.p is not None and len(self.p) != len(self.levels):
            raise ValueError(f"`p` has {len(self.p)} shares for {len(self.levels)} levels. Give one a level.")
        if self.p is not None and abs(sum(self.p) - 1) > 0.0015:
            raise ValueError(f"the shares in `p` add up to {sum(self.p):g}. They must add up to 1.")
        return self

    def values(self, scores: Floats) -> "pd.Categorical[Any]":
        totals = np.cumsum(self.p or [1.0] * len(self.levels))
        codes = np.searchsorted(totals[:-1] / totals[-1], ndtr(scores))
        return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(self.levels))
