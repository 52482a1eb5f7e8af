"""Tells the control from the arms' names, and whether that is more than a guess."""

import re

from simtrial.data.reading import cells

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


def find_control(arms: list[str]) -> tuple[str, bool]:
    """The likeliest control, and whether the names leave no doubt of it."""
    parts = {arm: _parts(arm) for arm in arms}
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


def _parts(arm: str) -> set[str]:
    """The treatments that a name adds together, each as plain words."""
    spaced = cells.bare(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|\d)", " ", arm)).replace("_", " ")
    words = (re.findall(r"-?\d+(?:[.,]\d+)?|\w+", part) for part in _ADDED.split(spaced))
    return {" ".join(word for word in part if word not in ("alone", "only")) for part in words}
