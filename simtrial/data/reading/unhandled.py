"""Notice trials that need an analysis which we lack: of clusters, or of counts over unequal follow-up."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.data.table import PatientTable
from simtrial.errors import InputError
from simtrial.outcomes import CountOutcome, kind_seen_in

_NEARLY_ALL = 0.9
_BEYOND_CHANCE = 1e-6
_FEWEST_CLUSTERS = 4
_MOST_REGIMENS = 10
_LEAST_VARIATION = 0.05
_ALPHA = 0.01


def check_clusters(
    arm: "pd.Series", columns: Sequence[RawColumn], has_repeats: bool, notes: ReadingNotes
) -> None:
    """Refuse a place whose patients all share an arm, and warn of any other group that does."""
    found = []
    for column in columns:
        if names.suggests(column.name, names.PATIENT):
            continue
        group = pd.Series(column.without(column.missing_marks()).labels(), index=arm.index).dropna()
        is_place, is_regimen = (names.suggests(column.name, each) for each in (names.CLUSTER, names.REGIMEN))
        # A few groups are more often the arms again, or their doses.
        are_many = group.nunique() >= max(
            _MOST_REGIMENS if is_regimen else _FEWEST_CLUSTERS, arm.nunique() + 1
        )
        if (are_many or (is_place and not is_regimen)) and _is_nested(group, arm[group.index]):
            found.append((is_place and are_many, group.nunique(), column.name))
    if not found:
        return
    is_certain, count, name = max(found)
    sign = f"the patients within each of the {count:,} values of {name!r} share an arm"
    cause = (
        "a cluster trial, which simtrial does not handle: taken one by one, its patients give standard "
        "errors that are too small. To compare whole clusters, give a row for each, with its mean outcome."
    )
    if is_certain:
        raise InputError(f"{sign}, so this is {cause}")
    # One patient's rows share an arm too.
    if not has_repeats:
        notes.warnings.append(f"In this file, {sign}. If those groups were randomized, this is {cause}")


def _is_nested(group: "pd.Series", arm: "pd.Series") -> bool:
    """Say whether two patients of a group nearly always share an arm, as chance could not explain."""
    counts = arm.groupby([group, arm], observed=True).size()
    sizes = counts.groupby(level=0, observed=True).sum()
    chance = (arm.value_counts(normalize=True) ** 2).sum()
    if chance ** (len(group) - len(sizes)) > _BEYOND_CHANCE or not len(group):
        return False
    agreement = (counts * (counts - 1)).sum() / (sizes * (sizes - 1)).sum()
    return bool(agreement - chance > _NEARLY_ALL * (1 - chance))


def check_exposure(
    records: PatientTable, outcome: str, stated: str | None, columns: Sequence[RawColumn], notes: ReadingNotes
) -> None:
    """Warn of a count beside a length of follow-up that varies, and give the rates."""
    from scipy.stats import kruskal, spearmanr

    counts = records.outcome
    is_count = stated == "count" or isinstance(kind_seen_in(counts), CountOutcome)
    is_named = names.suggests(outcome, names.COUNT) and counts.max() > 1 and not (counts % 1).any()
    if not (is_count or is_named) or counts.min() < 0 or not np.ptp(counts):
        return
    for column in columns:
        is_exposure = names.suggests(column.name, names.EXPOSURE)
        if not (is_exposure or names.suggests_duration(column.name)):
            continue
        with suppress(InputError):
            time = column.without(column.missing_marks()).numbers("")
            arms = [(records.arm == arm) & (time > 0) for arm in range(len(records.arms))]
            known = np.any(arms, axis=0)
            if known.mean() < _NEARLY_ALL or not all(own.any() for own in arms):
                continue
            if time[known].std() < _LEAST_VARIATION * time[known].mean():
                continue
            differs = kruskal(*(time[own] for own in arms)).pvalue
            grows = spearmanr(time[known], counts[known], alternative="greater").pvalue
            if is_exposure or min(differs, grows) < _ALPHA:
                rates = ", ".join(
                    f"{counts[own].sum() / time[own].sum():.3g} on {cells.show(name)}"
                    for name, own in zip(records.arms, arms, strict=True)
                )
                notes.warnings.append(
                    f"{outcome!r} looks like a count over the follow-up in {column.name!r}, which varies. "
                    "No `exposure` is allowed for, so an arm that was followed for less time seems to have "
                    f"fewer events. For each unit of {column.name!r}, the rates are {rates}."
                )
                return
