"""Hold what is read from a finished trial's file: its patients, and an account of the reading."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from simtrial.data.sample import Data
from simtrial.stats.arrays import Flags, Floats, Integers

_BY_PATIENT = ("arm", "outcome", "strata", "censored", "exposure", "readings", "second_arm")


@dataclass(frozen=True, kw_only=True)
class PatientTable:
    """This table holds the patients of a finished trial who have an arm and an outcome."""

    arms: tuple[str, ...]
    """These are the arms' names, control first."""
    covariates: pd.DataFrame
    """The columns are floats or `pandas.Categorical`, with missing values left missing."""
    arm: Integers
    outcome: Floats
    """The outcomes are in their own units and direction."""
    strata: Integers | None = None
    """Strata count from 0, and are given if the allocation differed between them. Each has every arm."""
    censored: Flags | None = None
    """For a time to an event, this is true where follow-up ended without one."""
    exposure: Floats | None = None
    """For a count, this is each patient's length of follow-up, if that varies."""
    without_outcome: tuple[int, ...] = ()
    """So many more patients were randomized to each arm, and are left out for want of an outcome."""
    readings: Floats | None = None
    """If there are visits, these are patients by visits, with NaN for a visit missed."""
    second_arms: tuple[str, ...] = ()
    """If there was a second randomization, after the last visit, these are its arms' names."""
    second_arm: Integers | None = None
    """This is −1 for those who were not randomized again."""
    unfinished: "PatientTable | None" = None
    """Of those without an outcome, these patients have a reading. Their `outcome` is NaN."""

    def followed(self) -> "PatientTable":
        """Return these patients, and then the `unfinished`."""
        if (others := self.unfinished) is None:
            return self
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(others, name)])
            for name in _BY_PATIENT
            if getattr(self, name) is not None
        }
        unread = np.subtract(self.without_outcome or 0, np.bincount(others.arm, minlength=len(self.arms)))
        covariates = pd.concat([self.covariates, others.covariates], ignore_index=True)
        return replace(
            self,
            **joined,
            covariates=covariates,
            without_outcome=tuple(unread.clip(0).tolist()),
            unfinished=None,
        )

    def split(self) -> "PatientTable":
        """Undo `followed`: set those whose outcome is NaN apart."""
        if not (lacks := np.isnan(self.outcome)).any():
            return self
        counts = np.add(self.without_outcome or 0, np.bincount(self.arm[lacks], minlength=len(self.arms)))
        return replace(
            self.among(~lacks), without_outcome=tuple(counts.tolist()), unfinished=self.among(lacks)
        )

    def among(self, rows: Flags) -> "PatientTable":
        kept: dict[str, Any] = {
            name: own[rows] for name in _BY_PATIENT if (own := getattr(self, name)) is not None
        }
        covariates = self.covariates[rows].reset_index(drop=True)
        return replace(self, **kept, covariates=covariates, without_outcome=(), unfinished=None)

    def as_data(self) -> Data:
        """Return the arms and outcomes, without features. A count is for each unit of its exposure."""
        rows = np.arange(len(self.arm))
        exposure = np.ones(len(rows)) if self.exposure is None else self.exposure
        return Data(
            x=np.empty((len(rows), 0)),
            arm=self.arm,
            outcome=self.outcome / exposure,
            order=rows,
            censored=np.zeros(len(rows), dtype=bool) if self.censored is None else self.censored,
            exposure=exposure,
            readings=np.empty((len(rows), 0)) if self.readings is None else self.readings,
        )


@dataclass(frozen=True, kw_only=True)
class Account:
    """An account says what was read from a user's data. It is shown before a run, and stored with it."""

    source: str
    """This is the file's name."""
    sha256: str
    """A run resumes only on data with this hash."""
    facts: list[str] = field(default_factory=list)
    """Each fact is a whole sentence."""
    tables: dict[str, list[dict[str, str | int | float | None]]] = field(default_factory=dict)
    """Each table's rows are under its title."""
    warnings: list[str] = field(default_factory=list)
