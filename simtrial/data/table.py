"""What is read from a finished trial's file: its patients, and an account of the reading."""

from dataclasses import dataclass, field

import pandas as pd

from simtrial.stats.arrays import Flags, Floats, Integers


@dataclass(frozen=True, kw_only=True)
class Records:
    """The patients of a finished trial who have an arm and an outcome."""

    arms: tuple[str, ...]
    """The arms' names, control first."""
    covariates: pd.DataFrame
    """Floats or `pandas.Categorical`, with missing values left missing."""
    arm: Integers
    outcome: Floats
    """In the outcome's own units and direction."""
    strata: Integers | None = None
    """Each patient's stratum, from 0, if the allocation differed between strata. Each has every arm."""
    censored: Flags | None = None
    """For a time to an event: true where follow-up ended without one."""


@dataclass(frozen=True, kw_only=True)
class Account:
    """What a population read from a user's data. It is shown before a run and stored with the results."""

    source: str
    """The file's name."""
    sha256: str
    """The data's hash. A run resumes only on the same data."""
    facts: list[str] = field(default_factory=list)
    """Whole sentences."""
    tables: dict[str, list[dict[str, str | int | float | None]]] = field(default_factory=dict)
    """Rows, by the table's title."""
    warnings: list[str] = field(default_factory=list)
