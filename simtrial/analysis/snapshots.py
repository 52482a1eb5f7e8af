"""What is known of a running trial's patients, whatever the policy has yet been told."""

import math
from collections.abc import Sequence

import numpy as np

from simtrial.contracts import Data, Setting
from simtrial.engine.patients import Batch, Patient


class Snapshots:
    """Each patient is read once, however many looks there are."""

    def __init__(self) -> None:
        self._enrolled, self._ended = np.empty((5, 0)), np.empty((3, 0))

    def take(
        self,
        randomized: Sequence[Patient],
        ended: Sequence[Patient],
        batches: Sequence[Batch],
        setting: Setting,
        day: float,
    ) -> Data:
        """In the order of randomization, with higher outcomes better."""
        new = randomized[self._enrolled.shape[1] :]
        columns = [
            [patient.place for patient in new],
            [patient.arm for patient in new],
            [patient.enroll_probability for patient in new],
            [patient.arm_share for patient in new],
            [patient.began for patient in new],
        ]
        self._enrolled = np.concatenate([self._enrolled, np.array(columns, dtype=float)], axis=1)
        new = ended[self._ended.shape[1] :]
        columns = [
            [patient.order for patient in new],
            [math.nan if patient.outcome is None else patient.outcome for patient in new],
            [patient.censored for patient in new],
        ]
        self._ended = np.concatenate([self._ended, np.array(columns, dtype=float)], axis=1)
        places, arm, enroll_probability, arm_probability, began = self._enrolled
        outcome, censored = np.full(len(arm), np.nan), np.ones(len(arm), dtype=bool)
        if setting.outcome.censors:
            outcome = np.where(began < day, (day - began) / setting.outcome.unit_days, np.nan)
        orders = self._ended[0].astype(np.int64)
        outcome[orders], censored[orders] = self._ended[1:]
        known = np.flatnonzero(~np.isnan(outcome))
        x = np.concatenate([np.empty((0, len(setting.features))), *(batch.cohort.x for batch in batches)])
        return Data(
            x=x.take(places[known].astype(np.int64), axis=0),
            arm=arm[known].astype(np.int64),
            outcome=setting.sign * outcome[known],
            order=known,
            enroll_probability=enroll_probability[known],
            arm_probability=arm_probability[known],
            censored=censored[known],
        )
