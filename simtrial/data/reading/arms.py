"""Read which arm each patient had, and decide which arm is the control."""

import re
from collections.abc import Sequence

import pandas as pd

from simtrial.data.reading import cells, plausibility
from simtrial.data.reading.column import RawColumn
from simtrial.data.reading.extract import MOST_ARMS, ReadingNotes
from simtrial.errors import InputError, suggest

FEWEST_IN_ARM = 2
SMALL_ARM = 10

_DUMMY = re.compile(r"(?!non? |not )(.*\b)?(pla[cz]ebo|pbo|sham|vehicle)\b.*|pla|plac|plb|pcb")
_CONTROL_WORD = (
    r"(controls?|contr[oô]le|kontroll\w*|t[eé]moin|ctrl|ctl|usual|standard|conventional|routine|supportive"
    r"|soc|tau|bsc|untreated|wait(ing)? ?list|comparator|reference|observation(al)?|surveillance|saline)"
)
_FILLER = r"(care|therapy|treatment|medical|group|arm|alone|only|of|as|best|active|normal|[a-z]|\d+)"
_CONTROL = re.compile(
    rf"({_FILLER} )*{_CONTROL_WORD}( {_FILLER}| {_CONTROL_WORD})*|con|cont|obs|uc|wlc?|watchful waiting"
    r"|(dose |arm |group )?0( ?[mµ]?g\b.*)?|none|no|false|no (treatment|therapy|intervention|drug)"
)
_PERHAPS_CONTROL = re.compile(rf"(.*\b)?{_CONTROL_WORD}\b.*|no .*|n")
_INITIALS = {("c", "t"): "c", ("c", "e"): "c", ("c", "i"): "c", ("a", "p"): "p", ("n", "y"): "n"}
_ADDED = re.compile(r"\+(?=.*\w)|&|\b(?:plus|and|with)\b")


def read_arms(column: RawColumn, asked: Sequence[object] | None, notes: ReadingNotes) -> "pd.Series":
    """Return the arm's name for each row that has one of the arms asked for."""
    column = column.without_marks(notes, keep=column.matching(asked or [])).with_distinct_labels(asked or [])
    notes.leave_out("no arm", column.values.index[~column.present])
    column = column.rows(column.values.index[column.present])
    if column.values.empty:
        raise InputError(f"the column {column.name!r} is empty. Name the column of arms in `arm`.")
    labels = pd.Series(column.labels(), index=column.values.index)
    plausibility.note_pooled(column, notes)
    if asked is None:
        plausibility.check_arm_names(column.name, list(labels.cat.categories), notes)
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


def final_arms(
    name: str, arms: "pd.Series", kept: "pd.Index", ordered: bool, notes: ReadingNotes
) -> "pd.Categorical[str]":
    """Return the arms of the patients kept, with the control first."""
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


def find_control(arms: list[str]) -> tuple[str, bool]:
    """Return the likeliest control, and whether the names leave no doubt of it."""
    parts = {arm: _treatments(arm) for arm in arms}
    # What every arm gets tells nothing: beside "chemo + drug", "chemo" is the control.
    shared = set.intersection(*parts.values())
    own = {arm: parts[arm] - shared for arm in arms}
    every_part = set.union(*own.values())
    untreated = {f"{no} {part}" for part in every_part for no in ("no", "non", "not", "without")}
    untreated |= {part for part in every_part if _DUMMY.fullmatch(part) or _CONTROL.fullmatch(part)}
    untreated |= {control for initials, control in _INITIALS.items() if set(initials) == every_part}
    plain = [arm for arm in arms if own[arm] <= untreated]
    # Against a placebo, an "active control" is a treatment.
    plain = [arm for arm in plain if "active" not in arm.casefold()] or plain
    dummies = [arm for arm in plain if any(map(_DUMMY.fullmatch, own[arm]))]
    possible = [arm for arm in arms if all(map(_PERHAPS_CONTROL.fullmatch, own[arm]))]
    return min(dummies or plain or possible or arms[:1], key=len), len(plain) == 1


def _treatments(arm: str) -> set[str]:
    """Return the treatments that an arm's name combines, each as plain words."""
    spaced = cells.bare(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|\d)", " ", arm)).replace("_", " ")
    words = (re.findall(r"-?\d+(?:[.,]\d+)?|\w+", part) for part in _ADDED.split(spaced))
    return {" ".join(word for word in part if word not in ("alone", "only")) for part in words}
