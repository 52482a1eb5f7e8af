"""Define the kinds of covariate in a `formula` population.

Each turns a fixed number of draws into values, so variants that differ in a parameter share their patients.
"""

from abc import abstractmethod
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import ndtr

from simtrial.contracts import Choice, Floats, Formula
from simtrial.parsing.parameters import Figure

LARGEST = 1e15
"""Nothing measured on a patient is larger, and sums of squares of this cannot overflow."""

_ANY, _SPREAD, _CHANCE = (-LARGEST, LARGEST), (0.0, LARGEST), (0.0, 1.0)


class Covariate(Choice):
    """A covariate's distribution. Each figure is a number, or a formula of other covariates."""

    ranges: ClassVar[dict[str, tuple[float, float]]] = {}
    """The least and the greatest value of each figure, by its key."""

    hidden: bool = False
    """It shapes the truth, but no policy, rule, analysis or log sees it."""

    @abstractmethod
    def values(self, scores: Floats, patients: pd.DataFrame | None = None) -> "Floats | pd.Categorical[Any]":
        """Return the quantiles that match standard normal `scores`, given the covariates that it needs."""

    @property
    def formulas(self) -> list[Formula]:
        return [each for key in self.ranges for each in self._given(key) if isinstance(each, Formula)]

    def check(self, patients: pd.DataFrame | None) -> None:
        """Refuse figures that are impossible for any of these patients."""
        for key, (low, high) in self.ranges.items():
            for figure in self._given(key):
                values = np.atleast_1d(_evaluated(figure, patients))
                # Rounding may carry a formula that touches a bound just past it.
                slack = 1e-9 * (isinstance(figure, Formula) and low in (0, -LARGEST))
                if (outside := values[(values < low - slack) | (values > high + slack)]).size:
                    limit = f"less than or equal to {high:g}"
                    limit = limit if outside[0] > high else f"greater than or equal to {low:g}"
                    found = f"{figure.text!r} gives" if isinstance(figure, Formula) else "it is"
                    raise ValueError(f"`{key}` must be {limit}; {found} {outside[0]:.4g}.")

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if not any(formula.names for formula in self.formulas):
            self.check(None)
        return self

    def _given(self, key: str) -> list[float | Formula]:
        given = getattr(self, key)
        return given if isinstance(given, list) else [] if given is None else [given]

    def _figures(self, patients: pd.DataFrame | None) -> list[Any]:
        # A patient too rare for the probe to have met must not end a long run, and so gets the bound.
        return [
            np.clip(_evaluated(figure, patients), *bounds) if isinstance(figure, Formula) else figure
            for key, bounds in self.ranges.items()
            for figure in self._given(key)
        ]


def _evaluated(figure: float | Formula, patients: pd.DataFrame | None) -> float | Floats:
    if not isinstance(figure, Formula):
        return figure
    return figure(pd.DataFrame(index=[0]) if patients is None else patients)


class NormalCovariate(Covariate):
    """A normal covariate."""

    ranges = {"mean": _ANY, "sd": _SPREAD}

    kind: Literal["normal"] = "normal"
    mean: Figure = 0.0
    """Its mean."""
    sd: Figure = 1.0
    """Its standard deviation."""

    def values(self, scores: Floats, patients: pd.DataFrame | None = None) -> Floats:
        mean, sd = self._figures(patients)
        return np.asarray(mean + sd * scores)


class UniformCovariate(Covariate):
    """A covariate spread evenly over a range."""

    ranges = {"low": _ANY, "high": _ANY}

    kind: Literal["uniform"] = "uniform"
    low: Figure = 0.0
    """The least value."""
    high: Figure = 1.0
    """The greatest value."""

    def check(self, patients: pd.DataFrame | None) -> None:
        super().check(patients)
        lows, highs = np.broadcast_arrays(*map(np.atleast_1d, self._figures(patients)))
        if lows[worst := np.argmax(lows - highs)] > highs[worst]:
            raise ValueError(f"`low` ({lows[worst]:g}) is above `high` ({highs[worst]:g}). Swap them.")

    def values(self, scores: Floats, patients: pd.DataFrame | None = None) -> Floats:
        low, high = self._figures(patients)
        return np.asarray(low + (high - low) * ndtr(scores))


class LogNormalCovariate(Covariate):
    """A positive, skewed covariate whose logarithm is normal."""

    ranges = {"mean": (1 / LARGEST, LARGEST), "sd": _SPREAD}

    kind: Literal["lognormal"] = "lognormal"
    mean: Figure
    """The mean of the covariate itself, not of its logarithm."""
    sd: Figure
    """The standard deviation of the covariate itself."""

    def values(self, scores: Floats, patients: pd.DataFrame | None = None) -> Floats:
        mean, sd = self._figures(patients)
        log_variance = np.log1p((sd / mean) ** 2)
        return np.asarray(mean * np.exp(np.sqrt(log_variance) * scores - log_variance / 2))


class BernoulliCovariate(Covariate):
    """A covariate that is 1 or 0."""

    ranges = {"p": _CHANCE}

    kind: Literal["bernoulli"] = "bernoulli"
    p: Figure = 0.5
    """The chance of a 1."""

    def values(self, scores: Floats, patients: pd.DataFrame | None = None) -> Floats:
        (chance,) = self._figures(patients)
        return np.asarray(ndtr(-scores) < chance, dtype=float)


class CategoricalCovariate(Covariate):
    """A covariate with named levels."""

    ranges = {"p": _CHANCE}

    kind: Literal["categorical"] = "categorical"
    levels: list[str] = Field(min_length=2, max_length=100)
    """The levels' names. A correlation treats them as ordered."""
    p: list[Figure] | None = None
    """Each level's share. By default, the shares are equal."""

    def check(self, patients: pd.DataFrame | None) -> None:
        super().check(patients)
        if len(set(self.levels)) < len(self.levels):
            raise ValueError("`levels` names a level twice. Give each once.")
        if self.p is None:
            return
        if len(self.p) != len(self.levels):
            raise ValueError(f"`p` has {len(self.p)} shares for {len(self.levels)} levels. Give one a level.")
        totals = np.atleast_1d(sum(self._figures(patients)))
        if abs((total := totals[np.argmax(abs(totals - 1))]) - 1) > 0.0015:
            raise ValueError(f"the shares in `p` add up to {total:g}. They must add up to 1.")

    def values(self, scores: Floats, patients: pd.DataFrame | None = None) -> "pd.Categorical[Any]":
        shares = self._figures(patients) or [1.0] * len(self.levels)
        totals = np.cumsum(np.broadcast_arrays(*shares) if self.formulas else shares, axis=0)
        cuts, ranks = totals[:-1] / totals[-1], ndtr(scores)
        codes = (cuts < ranks).sum(axis=0) if self.formulas else np.searchsorted(cuts, ranks)
        return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(self.levels))
