"""Read the randomization strata, and check that the covariates are balanced between the arms."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.table import PatientTable
from simtrial.errors import InputError
from simtrial.stats.arrays import Floats, Integers

_BINS = 10
_ALPHA = 1e-4
# A weaker sign is worth a warning only where the answer hangs on it.
_WEAK_ALPHA = 0.05
_STANDARD_ERRORS_MOVED = 1.5


def read_strata(factors: pd.DataFrame, arm: Integers, arms: Sequence[str], rows: "pd.Index") -> Integers:
    """Return each patient's stratum, with one for each combination of the factors' levels that occurs."""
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


def strata_of(records: PatientTable) -> Integers:
    return np.zeros_like(records.arm) if records.strata is None else records.strata


def stratum_weights(records: PatientTable) -> Floats:
    """Return inverse probability weights: one over the share of the stratum on the patient's arm."""
    strata = strata_of(records)
    cell = strata * len(records.arms) + records.arm
    return np.asarray(np.bincount(strata)[strata] / np.bincount(cell)[cell])


def check_balance(records: PatientTable, unused: Mapping[str, "pd.Series"], notes: ReadingNotes) -> None:
    """Test for imbalance in the covariates, and in those `unused` columns that may be strata."""
    for name, values in [*records.covariates.items(), *unused.items()]:
        has_levels = values.dtype == "category" or values.nunique() <= _BINS
        # The missing are a group too.
        groups = values if has_levels else ((values.rank() - 1) * _BINS) // values.count()
        group = pd.factorize(groups, use_na_sentinel=False)[0]
        counts = pd.crosstab(group, records.arm).to_numpy()
        p = _pearson_p_value(counts, group, records)
        if p <= _ALPHA and name not in unused:
            _refuse_perfect_separation(name, counts, records.arms)
        is_open = records.strata is None and has_levels
        if p > _ALPHA and not (is_open and p < _WEAK_ALPHA and _confounds_effect(group, counts, records)):
            continue
        cure = "name it in `strata`" if has_levels else "name in `strata` a column of the groups that it used"
        notes.warnings.append(
            f"{name!r} differs between the arms by more than chance readily explains (p = {p:.1g}), "
            f"which biases their comparison. If the allocation differs by {name!r}, {cure}. If it was "
            "recorded after randomization, keep it out of `covariates`."
        )


def _pearson_p_value(counts: Integers, group: Integers, records: PatientTable) -> float:
    """Return the p-value of Pearson's test, with expected counts from each stratum's allocation."""
    from scipy.stats import chi2

    strata = strata_of(records)
    shares = pd.crosstab(strata, records.arm, normalize="index").to_numpy()
    expected = pd.crosstab(group, strata).to_numpy() @ shares
    degrees = (len(counts) - 1) * (len(records.arms) - 1)
    return float(chi2.sf(((counts - expected) ** 2 / expected).sum(), degrees)) if degrees else 1.0


def _refuse_perfect_separation(name: object, counts: Integers, arms: tuple[str, ...]) -> None:
    for arm, on_arm in zip(arms, counts.T, strict=True):
        if ((on_arm == 0) | (on_arm == counts.sum(axis=1))).all():
            raise InputError(
                f"the covariate {name!r} gives the arm away: it tells exactly who had {cells.show(arm)}. "
                "Remove it from `covariates`."
            )


def _confounds_effect(group: Integers, counts: Integers, records: PatientTable) -> bool:
    """Say whether the arms' unequal mixes of the groups shift a difference in means by much."""
    outcome = pd.Series(records.outcome)
    within_arm = outcome - outcome.groupby(records.arm).transform("mean")
    prognosis = within_arm.groupby(group).transform("mean")
    group_means = outcome.groupby(group).mean().to_numpy()
    sizes = counts.sum(axis=0)
    mixes = group_means @ counts / sizes
    errors = (within_arm - prognosis).std() * np.sqrt(1 / sizes + 1 / sizes[0])
    return bool((abs(mixes - mixes[0]) > _STANDARD_ERRORS_MOVED * errors).any())
