"""The groups of patients between which the allocation differed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.table import Records
from simtrial.errors import InputError
from simtrial.stats.arrays import Floats, Integers


def read_strata(factors: pd.DataFrame, arm: Integers, arms: Sequence[str], rows: "pd.Index") -> Integers:
    """Each patient's stratum: one for each combination of the factors' levels that occurs."""
    for name, levels in factors.items():
        if levels.hasnans:
            lacking = rows[levels.isna().to_numpy()]
            raise InputError(
                f"row {lacking[0]} ({len(lacking):,} in all) has no {name!r}, which is in `strata`, so its "
                "chance of each arm is unknown. Fill it in, or leave such patients out with `rows`."
            )
    strata = factors.groupby(list(factors), observed=True).ngroup().to_numpy().astype(np.int64)
    empty = np.argwhere(pd.crosstab(strata, arm).to_numpy() == 0)
    if len(empty):
        stratum, absent = empty[0]
        patients = factors[strata == stratum]
        where = ", ".join(f"{name} is {cells.show(level)}" for name, level in patients.iloc[0].items())
        raise InputError(
            f"in the stratum where {where}, none of the {len(patients):,} patients with an outcome had "
            f"{cells.show(arms[absent])}, so the arms cannot be compared there. Merge it with a stratum of "
            "the same allocation, leave it out with `rows`, or leave that arm out of `arms`."
        )
    return strata


def strata_of(records: Records) -> Integers:
    return np.zeros_like(records.arm) if records.strata is None else records.strata


def stratum_weights(records: Records) -> Floats:
    """One over the share of each patient's stratum that had their arm."""
    strata = strata_of(records)
    cell = strata * len(records.arms) + records.arm
    return np.asarray(np.bincount(strata)[strata] / np.bincount(cell)[cell])
