"""Whether the arms are as alike as one allocation for everybody would make them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from simtrial.data.reading import cells
from simtrial.data.reading.extract import Notes
from simtrial.data.reading.strata import strata_of
from simtrial.data.table import Records
from simtrial.errors import InputError
from simtrial.stats.arrays import Integers

_BINS = 10
_BY_CHANCE = 1e-4
# A weaker sign is worth a warning only where the answer hangs on it.
_UNUSUAL = 0.05
_STANDARD_ERRORS_MOVED = 1.5


def check_balance(records: Records, unused: Mapping[str, "pd.Series"], notes: Notes) -> None:
    """Tests the covariates, and those `unused` columns of the file that may be strata."""
    for name, values in [*records.covariates.items(), *unused.items()]:
        has_levels = values.dtype == "category" or values.nunique() <= _BINS
        # The missing are a group too.
        groups = values if has_levels else ((values.rank() - 1) * _BINS) // values.count()
        group = pd.factorize(groups, use_na_sentinel=False)[0]
        counts = pd.crosstab(group, records.arm).to_numpy()
        p = _p_value(counts, group, records)
        if p <= _BY_CHANCE and name not in unused:
            _refuse_giveaway(name, counts, records.arms)
        is_open = records.strata is None and has_levels
        if p > _BY_CHANCE and not (is_open and p < _UNUSUAL and _moves_effect(group, counts, records)):
            continue
        cure = "name it in `strata`" if has_levels else "name in `strata` a column of the groups that it used"
        notes.warnings.append(
            f"{name!r} differs between the arms by more than chance readily explains (p = {p:.1g}), "
            f"which biases their comparison. If the allocation differs by {name!r}, {cure}. If it was "
            "recorded after randomization, keep it out of `covariates`."
        )


def _p_value(counts: Integers, group: Integers, records: Records) -> float:
    """Pearson's test, with the counts that each stratum's own allocation leads one to expect."""
    from scipy.stats import chi2

    strata = strata_of(records)
    shares = pd.crosstab(strata, records.arm, normalize="index").to_numpy()
    expected = pd.crosstab(group, strata).to_numpy() @ shares
    freedom = (len(counts) - 1) * (len(records.arms) - 1)
    return float(chi2.sf(((counts - expected) ** 2 / expected).sum(), freedom)) if freedom else 1.0


def _refuse_giveaway(name: object, counts: Integers, arms: tuple[str, ...]) -> None:
    for arm, on_arm in zip(arms, counts.T, strict=True):
        if ((on_arm == 0) | (on_arm == counts.sum(axis=1))).all():
            raise InputError(
                f"the covariate {name!r} gives the arm away: it tells exactly who had {cells.show(arm)}. "
                "Remove it from `covariates`."
            )


def _moves_effect(group: Integers, counts: Integers, records: Records) -> bool:
    """Whether the arms' unequal mixes of the groups shift a difference in means by much."""
    outcome = pd.Series(records.outcome)
    within_arm = outcome - outcome.groupby(records.arm).transform("mean")
    prognosis = within_arm.groupby(group).transform("mean")
    group_means = outcome.groupby(group).mean().to_numpy()
    sizes = counts.sum(axis=0)
    mixes = group_means @ counts / sizes
    errors = (within_arm - prognosis).std() * np.sqrt(1 / sizes + 1 / sizes[0])
    return bool((abs(mixes - mixes[0]) > _STANDARD_ERRORS_MOVED * errors).any())
