"""The eligible patients whom a trial screened, as columns, and what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from simtrial.analysis.design import TrialDesign
from simtrial.contracts import Data, Flags, Floats, Integers
from simtrial.data.record import Record
from simtrial.protocol.dropout import retention


@dataclass(frozen=True, kw_only=True)
class Screened:
    """A row a patient, in the order of screening."""

    x: Floats
    dropout: Floats
    """Patients by arms: the chance that the outcome is missing."""
    case_mix: Integers
    """The position of each one's among the study's distinct case mixes."""
    enroll_probability: Floats
    offered: int
    barred_arms: Flags
    """For each arm, whether the policy gave some patient no chance of it."""
    randomized: int
    observed: Integers
    """The rows of those with an outcome."""
    known: Data
    """For each of `observed`, with outcomes in their own direction."""
    observation_probability: Floats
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
    def of(cls, record: Record, design: TrialDesign) -> Self:
        """All of the record's patients must be eligible."""
        patients, assignments, kind = record.patients, record.assignments, design.setting.outcome
        known = record.data(kind)
        known = known[np.argsort(assignments.patient[known.order])]
        observed, missing = assignments.patient[known.order], design.missing_chances(patients.x)
        ended = np.empty(len(assignments.day))
        ended[record.measurements.assignment] = record.measurements.day
        followed = retention(
            design.dropout, kind, known.arm, ended[known.order] - assignments.day[known.order]
        )
        is_reallocated = any(each.kind == "allocation_changed" for each in record.amendments)
        return cls(
            x=patients.x,
            dropout=missing,
            case_mix=design.case_mixes[patients.site],
            enroll_probability=patients.enroll_probability,
            offered=int(patients.offered.sum()),
            barred_arms=np.asarray(patients.barred.any(axis=0)),
            randomized=len(assignments.day),
            observed=observed,
            known=known,
            observation_probability=(1 - missing[observed, known.arm]) * followed,
            keeps_ratio=not (is_reallocated or assignments.tailored.any()),
        )
