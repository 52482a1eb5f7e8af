"""Model loss to follow-up, as a share of the patients or as a rate."""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula
from simtrial.errors import InputError
from simtrial.parsing.calendar import DAYS_IN, NUMBER, PER_UNIT
from simtrial.protocol import criteria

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

    def chances(self, patients: pd.DataFrame) -> Floats:
        """Return each patient's chance of a missing outcome, however short the follow-up."""
        return criteria.chances(self, patients)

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


def dropout_model(dropout: tuple[Dropout, ...], eligible: pd.DataFrame) -> DropoutModel:
    chances = [each.chances(eligible) for each in dropout]
    varying = [each for each, own in zip(dropout, chances, strict=True) if np.ptp(own)]
    return DropoutModel(
        tuple(dict.fromkeys(name for each in varying for name in each.columns_used(eligible))),
        len(set(dropout)) > 1,
        tuple(arm for arm, own in enumerate(chances) if own.max() == 1),
    )
