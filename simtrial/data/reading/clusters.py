"""Notice a cluster trial, which needs an analysis that we lack."""

from collections.abc import Sequence

import pandas as pd

from simtrial.data.reading import names
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import ReadingNotes
from simtrial.errors import InputError

_NEARLY_ALL = 0.9
_BEYOND_CHANCE = 1e-6
_FEWEST_CLUSTERS = 4
_MOST_REGIMENS = 10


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
            # Where one arm is all one value, the column describes a treatment, as an injection's site does.
            is_in_each = group.groupby(arm[group.index]).nunique().min() > 1
            found.append(
                (is_place and are_many and is_in_each and not is_regimen, group.nunique(), column.name)
            )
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
