"""Which arm each patient had, and which arm is the control."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from simtrial.data.reading import cells, suspicions
from simtrial.data.reading.column import Column
from simtrial.data.reading.control import find_control
from simtrial.data.reading.extract import Notes
from simtrial.data.reading.limits import MOST_ARMS
from simtrial.errors import InputError, suggest

FEWEST_IN_ARM = 2
SMALL_ARM = 10
_UNEQUAL_LOSSES = 0.15
_BY_CHANCE = 1e-3


def read_arms(column: Column, asked: Sequence[object] | None, notes: Notes) -> "pd.Series":
    """The arm's name for each row that has one of those asked for."""
    column = column.without_marks(notes, keep=column.matching(asked or [])).told_apart(asked or [])
    notes.leave_out("no arm", column.values.index[~column.present])
    column = column.rows(column.values.index[column.present])
    if column.values.empty:
        raise InputError(f"the column {column.name!r} is empty. Name the column of arms in `arm`.")
    labels = pd.Series(column.labels(), index=column.values.index)
    suspicions.note_pooled(column, notes)
    if asked is None:
        suspicions.check_arm_names(column.name, list(labels.cat.categories), notes)
        return labels
    names: dict[cells.Cell, str] = {}
    for arm in asked:
        found = column.matching([arm])
        if not found:
            known = suggest(arm, labels.cat.categories)
            raise InputError(f"`arms` names {arm!r}, which is not in the column {column.name!r}. {known}")
        if any(cell in names for cell in found):
            raise InputError(f"`arms` names the arm {arm!r} twice. Name each arm once.")
        label = column.label(found[0])
        names |= dict.fromkeys(
            found, cells.spell(cells.tidy(arm)) if cells.key(arm) == label.casefold() else label
        )
    chosen = column.values.isin(list(names))
    others = cells.listing(labels[~chosen].cat.remove_unused_categories().cat.categories)
    notes.leave_out(f"an arm that is not in `arms` ({others})", labels.index[~chosen])
    order = list(dict.fromkeys(names.values()))
    return column.values[chosen].map(names).astype(pd.CategoricalDtype(order))


def settle_arms(
    name: str, arms: "pd.Series", kept: "pd.Index", ordered: bool, notes: Notes
) -> "pd.Categorical[str]":
    """The arms of the patients kept, control first."""
    randomized, arms = arms.value_counts(), arms.loc[kept]
    counts = arms.value_counts(sort=False)
    if not ordered:
        for arm in counts.index[(counts == 0) & (randomized[counts.index] > 1)]:
            notes.warnings.append(f"Nobody on the arm {cells.show(arm)} has an outcome, so it is left out.")
        counts = counts[counts > 0]
    if not 2 <= len(counts) <= MOST_ARMS:
        raise InputError(
            f"among patients with an outcome, the column {name!r} holds {cells.listing(counts.index)}, but a "
            f"trial needs 2 to {MOST_ARMS} arms. Check `arm`, or choose among them with `arms`."
        )
    for arm, count in zip(counts.index, counts, strict=True):
        if count < FEWEST_IN_ARM:
            where = f"only row {arms.index[arms == arm][0]}" if count else "no row"
            raise InputError(
                f"in the column {name!r}, {where} has the arm {cells.show(arm)} and an outcome. "
                "Correct the label, or list the arms to keep in `arms`."
            )
        if count < SMALL_ARM or count < counts.max() / 10:
            notes.warnings.append(
                f"The arm {cells.show(arm)} has only {count} patients, so figures for it are rough. "
                "If it is a stray label, list the arms to keep in `arms`."
            )
    order = list(counts.index)
    notes.without_outcome = {arm: int(randomized[arm] - counts[arm]) for arm in order}
    _check_losses(counts, randomized[order], notes)
    control, is_plain = (order[0], True) if ordered else find_control(order)
    if not is_plain:
        notes.control_doubt = (
            f"The names {cells.listing(order)} leave the control in doubt, and {cells.show(control)} is a "
            "guess. List the `arms` with the control first."
        )
        notes.warnings.append(notes.control_doubt)
    reason = "it is first in `arms`" if ordered else "to change that, list the `arms` with the control first"
    notes.facts.append(f"The control is {cells.show(control)}; {reason}.")
    return pd.Categorical(arms).set_categories(sorted(order, key=lambda arm: arm != control))


def _check_losses(kept: "pd.Series", randomized: "pd.Series", notes: Notes) -> None:
    """Leaving out those without an outcome is fair only if that has nothing to do with how they fared."""
    from scipy.stats import chi2_contingency

    counts = np.array([kept, randomized.to_numpy() - kept.to_numpy()])
    lost = counts[1] / counts.sum(axis=0)
    if np.ptp(lost) > _UNEQUAL_LOSSES and chi2_contingency(counts).pvalue < _BY_CHANCE:
        most, least = (
            f"{lost[at]:.0%} on {cells.show(kept.index[at])}" for at in (lost.argmax(), lost.argmin())
        )
        notes.warnings.append(
            f"The arms lost unequal shares of their patients: {most} have no outcome, against {least}. They "
            "were left out, which biases the comparison unless they fared like the rest of their arm."
        )
