"""State the terms of a second randomization, and the ways that a patient might come to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.parsing.formula import Formula
from simtrial.stats.arrays import Flags, Floats, Integers

FIRST = "first"
"""In formulas and tables, this names a patient's first arm."""


@dataclass(frozen=True)
class SecondStage:
    """After a visit, some patients are randomized again, with equal chances."""

    arms: tuple[str, ...]
    """These name the second arms. Everywhere else one is an index into these, and −1 is none."""
    after: int
    """It follows the visit at this position in `Setting.visits`."""
    who: Formula | None = None
    """This tests the covariates, the readings so far and `first`. Without it, everyone is selected."""

    def selects(self, history: pd.DataFrame) -> Flags:
        """Say who is randomized again. Nobody is if the test needs a value that they lack."""
        selected = np.ones(len(history), dtype=bool)
        if self.who is None:
            return selected
        known = history[self.who.columns_used(history)]
        if not (selected := known.notna().all(axis=1).to_numpy(bool, copy=True)).all():
            history = history[selected]
        selected[selected] = self.who(history) != 0
        return selected


class Histories(NamedTuple):
    """Each row is a set of readings that a patient might have on one first arm."""

    patient: Integers
    known: pd.DataFrame
    """These are the covariates that the truth needs, the readings by name, and `first`."""
    chance: Floats
    """A patient's chances sum to 1."""
    means: Floats
    """These are the mean outcomes without a second randomization."""


def first_arms(arm: Integers, names: Sequence[str]) -> "pd.Categorical[str]":
    """Return the column `first` for patients with these arms."""
    return pd.Categorical.from_codes(arm, pd.Index(names))
