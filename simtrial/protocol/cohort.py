"""Groups of patients, and the supply of them to one trial."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from simtrial.contracts import Flags, Floats, Formula, Integers, Model
from simtrial.data.coding import Coding, Columns


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Patients in a row each. Outcomes are in their own units and direction."""

    coding: Coding
    columns: Columns
    """The covariates, with nothing missing."""
    outcomes: Floats
    """Patients by arms; NaN for the arms that a real patient did not have."""
    means: Floats
    """The truth, patients by arms; NaN where it is unknown."""
    drift: Floats | None = None
    """How far `means` had moved by the day on which each came, if they move."""
    arm: Integers | None = None
    """The arm that a real patient had."""
    arm_share: Floats | None = None
    """That arm's share of their stratum."""
    censored: Flags | None = None
    """Whether a real patient's follow-up ended without an event."""
    recorded: pd.DataFrame | None = None
    """A real patient's covariates before imputation."""

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self.coding.frame(self.columns)

    @cached_property
    def x(self) -> Floats:
        return self.coding.encode(self.columns)

    def __len__(self) -> int:
        return len(self.means)


class Scorer(ABC):
    patients: Cohort

    @abstractmethod
    def score(self, arms: Integers) -> dict[str, float]:
        """How good it would be to give `patients` these arms."""


class Supply(ABC):
    """Those who come to one trial, and those on whom it is judged."""

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @abstractmethod
    def arriving(self, case_mix: Formula | None) -> Iterator[Cohort]: ...

    @abstractmethod
    def scorer(self, patients: int) -> Scorer:
        """For the rule of a trial of that size."""

    @abstractmethod
    def true_means(self, screened: Mapping[Formula | None, int]) -> Floats:
        """Each arm's, given how many eligible patients were screened from each case mix. NaN if unknown."""

    @abstractmethod
    def means_of(self, patients: pd.DataFrame) -> Floats | None:
        """The truth, patients by arms, if it is known."""

    def further_measures(self, rule: Model, learning: Mapping[str, Any]) -> dict[str, Any]:
        """Columns of `trials` that need further patients, given the `days` and `cost` of `learning`."""
        return {}
