"""Hold the data that a trial gathers, as estimators and monitors are given them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simtrial.stats.arrays import Flags, Floats, Integers

_DEFAULTS = (
    ("enroll_probability", 1.0),
    ("arm_probability", 1.0),
    ("censored", False),
    ("exposure", 1.0),
    ("second_arm", -1),
)


@dataclass(frozen=True, slots=True)
class Data:
    """Each row is a randomized patient. A higher outcome is always better here."""

    x: Floats
    """The features are patients by `Setting.features`, and are never missing."""
    arm: Integers
    outcome: Floats
    order: Integers
    """This many patients were randomized before each one."""
    imputed: int = 0
    """This many of the last rows hold a model's guess in place of an outcome that is still pending."""
    enroll_probability: Floats = field(default_factory=lambda: np.empty(0))
    """Each patient had this chance of being offered a place. The default is 1."""
    arm_probability: Floats = field(default_factory=lambda: np.empty(0))
    """This is the chance of each patient's arm, to weight by (default 1). Under blocks it is the share."""
    censored: Flags = field(default_factory=lambda: np.empty(0, dtype=bool))
    """This is true where the outcome is a time at which the event had not yet come; by default nowhere."""
    exposure: Floats = field(default_factory=lambda: np.empty(0))
    """A count was over this much follow-up (default 1), and `outcome` is the count divided by it."""
    readings: Floats = field(default_factory=lambda: np.empty((0, 0)))
    """These are patients by `Setting.visits`, as recorded whichever way is better, and NaN where unknown."""
    second_arm: Integers = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """This is a position in `Setting.second.arms`, or −1 where there has been no second randomization."""

    def __post_init__(self) -> None:
        for name, default in _DEFAULTS:
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.arm), default))
        if len(self.readings) != len(self.arm):
            object.__setattr__(self, "readings", np.empty((len(self.arm), 0)))

    def __len__(self) -> int:
        return len(self.arm)

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Data":
        """Return some of the rows, all taken as observed."""
        return Data(
            x=self.x[rows],
            arm=self.arm[rows],
            outcome=self.outcome[rows],
            order=self.order[rows],
            enroll_probability=self.enroll_probability[rows],
            arm_probability=self.arm_probability[rows],
            censored=self.censored[rows],
            exposure=self.exposure[rows],
            readings=self.readings[rows],
            second_arm=self.second_arm[rows],
        )
