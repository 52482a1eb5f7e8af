"""Define cohorts of patients, and how one trial samples them."""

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
    """A cohort has a row for each patient. Outcomes are in their own units and direction."""

    coding: Coding
    columns: Columns
    """No covariate is missing here."""
    outcomes: Floats
    """The outcomes are patients by arms, with NaN for the arms that a real patient did not have."""
    means: Floats
    """The true means are patients by arms, with NaN where they are unknown."""
    diluted: Floats | None = None
    """If not all adhere, these are the means by the arm assigned, as `outcomes` and `drift` always are."""
    readings: Floats | None = None
    """If there are visits, these are patients by arms by visits, with NaN for a visit missed."""
    second_arms: Integers | None = None
    """With two stages, this second arm, or −1 for none, would follow each first. `outcomes` suppose it."""
    drift: Floats | None = None
    """If `means` drift, they had moved this far by the day on which each patient came."""
    arm: Integers | None = None
    """A real patient had this arm."""
    arm_share: Floats | None = None
    """A real patient's arm had this share of their stratum."""
    censored: Flags | None = None
    """This is true where a real patient's follow-up ended without an event."""
    exposure: Floats | None = None
    """A real patient's count was over this much follow-up."""
    recorded: pd.DataFrame | None = None
    """These are a real patient's covariates before imputation."""
    unmasked: tuple[Coding, Columns] | None = None
    """If some covariates are hidden, this has them all. Only the truth may depend on it."""

    @property
    def assigned_means(self) -> Floats:
        return self.means if self.diluted is None else self.diluted

    def with_hidden(self) -> pd.DataFrame:
        """Return a copy of all the covariates."""
        coding, columns = self.unmasked or (self.coding, self.columns)
        return coding.frame(columns)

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
        """Return how good it would be to give `patients` these arms."""

    def following(self, rule: Model) -> "Scorer":
        """Return a scorer in which any second randomization is replaced by this rule's second part."""
        return self


class PatientSampler(ABC):
    """A sampler gives the patients who come to one trial, and those on whom it is judged."""

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @abstractmethod
    def arriving(self, case_mix: Formula | None) -> Iterator[Cohort]: ...

    @abstractmethod
    def scorer(self, patients: int) -> Scorer:
        """Return the scorer for the rule of a trial of that size."""

    @abstractmethod
    def true_means(self, screened: Mapping[Formula | None, int], among: Formula | None) -> Floats:
        """Return each arm's true mean, or NaN, given the eligible patients screened from each case mix.

        `among` is the design's own eligibility.
        """

    @abstractmethod
    def means_of(self, patients: pd.DataFrame) -> Floats | None:
        """Return the truth, patients by arms, if it is known."""

    def second_means_of(self, history: pd.DataFrame) -> Floats | None:
        """Return the truth of a second stage, patients by second arms, if it is known."""
        return None

    def further_measures(
        self, rule: Model, among: Formula | None, learning: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the columns of `trials` that need further patients, given `learning`'s days and cost."""
        return {}
