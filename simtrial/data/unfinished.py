"""Set the patients who have readings, but no outcome, beside those who have one."""

import math
from dataclasses import dataclass, fields

import numpy as np

from simtrial.data.record import Record
from simtrial.data.sample import Data
from simtrial.outcomes import Outcome


@dataclass(frozen=True, slots=True, kw_only=True)
class DataWithUnfinished(Data):
    """Its rows are the known outcomes. A selection of them is plain `Data`, so a fold sees nobody else."""

    unfinished: Data
    """These patients are awaited or lost, and have at least one reading."""


def with_unfinished(known: Data, record: Record, kind: Outcome, before: float = math.inf) -> Data:
    """Add such patients, of those whose `order` is `before` this. A time at risk already speaks for them."""
    if not len(record.readings.assignment) or kind.time_at_risk(0.0) is not None:
        return known
    order = np.setdiff1d(record.readings.assignment, known.order)
    if not len(order := order[order < before]):
        return known
    unfinished = record.data_of(order, np.full(len(order), np.nan), np.zeros(len(order), dtype=bool))
    return DataWithUnfinished(
        **{field.name: getattr(known, field.name) for field in fields(Data)}, unfinished=unfinished
    )
