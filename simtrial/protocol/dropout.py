"""Model loss to follow-up, as a share of the patients or as a rate."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Formula
from simtrial.errors import InputError
from simtrial.parsing.calendar import DAYS_IN, NUMBER, PER_UNIT
from simtrial.protocol import criteria

OUTCOME = "outcome"
LATEST = "latest"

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

    def departures(self, patients: pd.DataFrame, outcomes: Floats, readings: Mapping[str, Floats]) -> Floats:
        """Return the chance of having left after each visit, patients by visits, on one arm.

        The last column, which is there even without visits, is the chance of a missing outcome. A dropout
        attends the first visit and all that the formula reads, and is then as likely to leave after any.
        But a formula that reads `latest` is their chance of leaving after each of those visits in turn.
        """
        names, known = list(readings), {OUTCOME: outcomes, **readings}
        first = max((place for place, name in enumerate(names) if name in self.names), default=0)
        if readings and LATEST in self.names and LATEST not in patients:
            hazards = np.zeros((len(patients), len(names)))
            for place in range(first, len(names)):
                hazards[:, place] = self._chances(patients, known | {LATEST: readings[names[place]]})
            return np.asarray(1 - np.nancumprod(1 - hazards, axis=1))
        chances = np.maximum(np.arange(1, max(len(names), 1) + 1) - first, 0)
        return np.outer(self._chances(patients, known), chances / chances[-1])

    def _chances(self, patients: pd.DataFrame, course: Mapping[str, Floats]) -> Floats:
        """A chance is NaN where it turns on something unknown, as on the arms that a real patient lacks."""
        used = {
            name: values for name, values in course.items() if name in self.names and name not in patients
        }
        if not used:
            return criteria.chances(self, patients)
        chances, is_known = np.full(len(patients), np.nan), ~np.isnan([*used.values()]).any(axis=0)
        chances[is_known] = criteria.chances(self, patients.assign(**used).iloc[np.flatnonzero(is_known)])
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
    visits: tuple[int, ...] = ()
    """The visits on whose readings it is expected to depend."""


def dropout_model(
    dropout: tuple[Dropout, ...],
    eligible: pd.DataFrame,
    outcomes: Floats,
    visible: Collection[str],
    readings: Mapping[str, Floats],
) -> DropoutModel:
    """`eligible` are a sample of patients, with their hidden covariates, and the rest is theirs by arm."""
    used: list[str] = []
    unobservable = []
    read: set[str] = set()
    for arm, each in enumerate(dropout):
        chances = each.departures(
            eligible, outcomes[:, arm], {name: by_arm[:, arm] for name, by_arm in readings.items()}
        )[:, -1]
        if not (chances := chances[~np.isnan(chances)]).size:
            continue
        if chances.min() == 1:
            raise InputError("every patient on an arm would drop out. Give a chance below 1.")
        names = [name for name in (*eligible.columns, OUTCOME) if name in each.names and np.ptp(chances)]
        used += names
        causes = set(readings) if LATEST in each.names - {*eligible.columns} else each.names & set(readings)
        read |= causes if np.ptp(chances) else set()
        # Where the cause is unseen, so is the certainty, and the analysis goes ahead.
        if chances.max() == 1 and not causes and all(name in visible for name in names):
            unobservable.append(arm)
    return DropoutModel(
        tuple(name for name in dict.fromkeys(used) if name in visible),
        len(set(dropout)) > 1,
        tuple(unobservable),
        tuple(name for name in dict.fromkeys(used) if name not in visible),
        tuple(place for place, name in enumerate(readings) if name in read),
    )
