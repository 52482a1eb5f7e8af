"""Define the types of a study's times and rates, and the distributions of durations."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from simtrial.contracts import Choice, Floats
from simtrial.errors import InputError
from simtrial.parsing.calendar import parse_days, parse_rate

Days = Annotated[float, BeforeValidator(parse_days)]
PositiveDays = Annotated[Days, Field(gt=0)]
Rate = Annotated[float, BeforeValidator(parse_rate)]


class Duration(Choice):
    """A number of days, text with a unit, or a distribution."""

    @classmethod
    def _choose(cls, value: Any) -> tuple[type[Self], Any]:
        if not isinstance(value, Mapping | Duration):
            value = {"kind": "fixed", "days": parse_days(value)}
        return super()._choose(value)

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw durations, in days."""


class Fixed(Duration):
    """Always the same. A bare number or text means this."""

    kind: Literal["fixed"] = "fixed"
    days: Days
    """The length."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return np.full(count, self.days)


class Exponential(Duration):
    """Memoryless."""

    kind: Literal["exponential"] = "exponential"
    mean: Days
    """The mean length."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.exponential(self.mean, count)


class Gamma(Duration):
    """Skewed to the right."""

    kind: Literal["gamma"] = "gamma"
    mean: PositiveDays
    """The mean length."""
    sd: PositiveDays
    """Its standard deviation."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.gamma((self.mean / self.sd) ** 2, self.sd**2 / self.mean, count)


class LogNormal(Duration):
    """Skewed to the right, with a long tail."""

    kind: Literal["lognormal"] = "lognormal"
    mean: PositiveDays
    """The mean length (not of its logarithm)."""
    sd: Days
    """Its standard deviation."""

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        log_variance = float(np.log1p((self.sd / self.mean) ** 2))
        return rng.lognormal(float(np.log(self.mean)) - log_variance / 2, log_variance**0.5, count)


class Uniform(Duration):
    """Anywhere between two lengths."""

    kind: Literal["uniform"] = "uniform"
    low: Days
    """The shortest."""
    high: Days
    """The longest."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low > self.high:
            raise InputError("`low` is above `high`. Swap them.")
        return self

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.uniform(self.low, self.high, count)
