"""The eligible patients whom a trial screened, as columns, and what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from simtrial.contracts import Data, Flags, Floats, Integers, Setting
from simtrial.engine.patients import Batch, Patient
from simtrial.protocol.dropout import Dropout, chances_followed


@dataclass(frozen=True, kw_only=True)
class Screened:
    """A row a patient, in the order of screening."""

    x: Floats
    means: Floats
    """The truth, patients by arms; NaN where it is unknown."""
    dropout: Floats
    """Patients by arms: the chance that the outcome is missing."""
    case_mix: Integers
    """The position of each one's among the study's distinct case mixes."""
    enroll_probability: Floats
    offered: int
    barred_arms: Flags
    """For each arm, whether the policy gave some patient no chance of it."""
    randomized: Integers
    """The rows of those randomized."""
    arm: Integers
    """For each of `randomized`."""
    observed: Integers
    """The rows of those with an outcome."""
    known: Data
    """For each of `observed`, with outcomes in their own direction."""
    chance_followed: Floats
    """For each of `observed`, that they would be followed until their outcome."""
    keeps_ratio: bool = False
    """If the arms' chances changed, it was only because a monitor dropped some."""

    @cached_property
    def is_plain(self) -> bool:
        """Whether all on an arm had the same chance of being there, as in a conventional trial."""
        chances = self.known.arm_probability
        return bool(
            (self.enroll_probability == 1).all()
            and (self.dropout == self.dropout[:1]).all()
            and (self.keeps_ratio or (chances == self._last_chances()[self.known.arm]).all())
        )

    def barrier(self, arms: Sequence[str], compared: int) -> str | None:
        """Why no weighting could compare this arm with the control, if none could."""
        if not self.enroll_probability.all():
            return "some eligible patients had no chance of enrollment"
        for arm in (0, compared):
            if self.barred_arms[arm]:
                return f"some eligible patients had no chance of the arm {arms[arm]!r}"
            if (self.dropout[:, arm] == 1).any():
                return f"some eligible patients were certain to drop out of the arm {arms[arm]!r}"
        return None

    def _last_chances(self) -> Floats:
        chances = np.zeros(len(self.barred_arms))
        chances[self.known.arm] = self.known.arm_probability
        return chances

    @classmethod
    def of(
        cls,
        patients: Sequence[Patient],
        batches: Sequence[Batch],
        setting: Setting,
        dropout: tuple[Dropout, ...],
    ) -> Self:
        arms, rows = len(setting.arms), np.array([patient.place for patient in patients], dtype=np.int64)

        def gathered(tables: list[Floats], width: int) -> Floats:
            return np.concatenate([np.empty((0, width)), *tables]).take(rows, axis=0)

        x = gathered([batch.cohort.x for batch in batches], len(setting.features))
        missing = gathered([batch.dropout for batch in batches], arms)
        arm = np.array([patient.arm for patient in patients], dtype=np.int64)
        chances = np.array([patient.enroll_probability for patient in patients], dtype=float)
        picked = [patient.arm_probabilities for patient in patients if patient.arm_probabilities]
        observed = np.flatnonzero([patient.outcome is not None for patient in patients])
        seen = [patient for patient in patients if patient.outcome is not None]
        known = Data(
            x=x[observed],
            arm=arm[observed],
            outcome=np.array([patient.outcome for patient in seen], dtype=float),
            order=np.array([patient.order for patient in seen], dtype=np.int64),
            enroll_probability=chances[observed],
            arm_probability=np.array([patient.arm_share for patient in seen], dtype=float),
            censored=np.array([patient.censored for patient in seen], dtype=bool),
        )
        delays = np.array([patient.follow_up for patient in seen], dtype=float)
        return cls(
            x=x,
            means=gathered([batch.cohort.means for batch in batches], arms),
            dropout=missing,
            case_mix=np.repeat(
                [batch.case_mix for batch in batches], [len(batch.cohort) for batch in batches]
            ).astype(np.int64)[rows],
            enroll_probability=chances,
            offered=sum([patient.offered for patient in patients]),
            barred_arms=np.asarray((np.reshape(picked, (-1, arms)) == 0).any(axis=0)),
            randomized=np.flatnonzero(arm >= 0),
            arm=arm[arm >= 0],
            observed=observed,
            known=known,
            chance_followed=(1 - missing[observed, known.arm])
            * chances_followed(dropout, setting.outcome, known.arm, delays),
        )
