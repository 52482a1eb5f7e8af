"""Model loss to follow-up, as a share of the patients or as a rate."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula
from simtrial.errors import InputError
from simtrial.parsing.calendar import DAYS_IN, NUMBER, PER_UNIT
from simtrial.protocol import criteria

OUTCOME = "outcome"

_SHARE = re.compile(rf"({NUMBER})\s*(%)?\s*(?:{PER_UNIT})?")


class Dropout(Formula):
    """Dropout is a chance of a missing outcome, as a number or a formula, or a rate such as "5% / year"."""

    def __init__(self, text: "str | float | Formula") -> None:
        self.hazard = 0.0
        """This is the daily hazard of being lost to follow-up."""
        match = _SHARE.fullmatch(str(text).strip().lower())
        if match is None or not (match[2] or match[3]):
            if "%" in str(text):
                raise InputError(f'{text!r} is no dropout. Write "12%" or "5% / year"; in a formula, 0.12.')
            super().__init__(text)
            return
        share = float(match[1]) / (100 if match[2] else 1)
        if not 0 <= share < 1:
            raise InputError(f'{text!r} is out of range. Give 0 to under 100%, as in "5% / year".')
        super().__init__(0 if match[3] else share)
        self.text = " ".join(str(text).split())
        if match[3]:
            self.hazard = -math.log1p(-share) / DAYS_IN[match[3]]

    def __bool__(self) -> bool:
        return self.text != "0"

    def chances(self, patients: pd.DataFrame, outcomes: Floats) -> Floats:
        """Return each patient's chance of a missing outcome, given the one that they would have on this arm.

        It is NaN where it turns on an outcome that is unknown, as on the arms that a real patient lacks.
        """
        if OUTCOME not in self.names or OUTCOME in patients:
            return criteria.chances(self, patients)
        chances, is_known = np.full(len(patients), np.nan), ~np.isnan(outcomes)
        chances[is_known] = criteria.chances(self, patients.assign(**{OUTCOME: outcomes})[is_known])
        return chances

    def lost_after(self, coin: float) -> float:
        """Return the days until a patient is lost, by inversion of their uniform draw `coin`."""
        return -math.log1p(-coin) / self.hazard if self.hazard else math.inf


class DropoutModel(NamedTuple):
    """What the protocol says of missing outcomes. The analysis estimates their chances from the record."""

    covariates: tuple[str, ...] = ()
    """Those on which dropout is expected to depend. With none, the complete cases need no weights."""
    by_arm: bool = False
    """Whether it is expected to differ between the arms."""
    unobservable: tuple[int, ...] = ()
    """The arms on which some eligible patients can give no outcome."""
    unseen: tuple[str, ...] = ()
    """The hidden covariates, or the outcome itself, on which it truly depends. No model can use them."""


def dropout_model(
    dropout: tuple[Dropout, ...], eligible: pd.DataFrame, outcomes: Floats, visible: Collection[str]
) -> DropoutModel:
    """`eligible` are a sample of patients, with their hidden covariates, and `outcomes` are theirs by arm."""
    used: list[str] = []
    unobservable = []
    for arm, each in enumerate(dropout):
        chances = each.chances(eligible, outcomes[:, arm])
        if not (chances := chances[~np.isnan(chances)]).size:
            continue
        if chances.min() == 1:
            raise InputError("every patient on an arm would drop out. Give a chance below 1.")
        names = [name for name in (*eligible.columns, OUTCOME) if name in each.names and np.ptp(chances)]
        used += names
        # Where the cause is unseen, so is the certainty, and the analysis goes ahead.
        if chances.max() == 1 and all(name in visible for name in names):
            unobservable.append(arm)
    return DropoutModel(
        tuple(name for name in dict.fromkeys(used) if name in visible),
        len(set(dropout)) > 1,
        tuple(unobservable),
        tuple(name for name in dict.fromkeys(used) if name not in visible),
    )
