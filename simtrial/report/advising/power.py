"""Says what "power" means for some designs: the claim, and the test by which it is made."""

from collections import defaultdict
from collections.abc import Sequence

from simtrial.planning.candidates import Candidate
from simtrial.results.claims import DIFFERS_LEVEL, WHO_BENEFITS
from simtrial.results.grid_words import variant_in_words
from simtrial.results.wording import counted, listing

MOST_TERMS_NAMED = 5


def aim(candidates: Sequence[Candidate], name: str) -> str:
    """It ends the sentence "The trial must ..."."""
    meaning, *others = {each.claim(name).meaning for each in candidates}
    return f"make the claim “{name}”" if others else f"show that {meaning}"


def definitions(candidates: Sequence[Candidate], name: str) -> str:
    """A sentence for each meaning that power has among these designs."""
    owners: dict[str, dict[str, None]] = defaultdict(dict)
    for each in candidates:
        owners[f"show that {each.claim(name).meaning}, {_test(each, name)}"][title(each)] = None
    return " ".join(
        f"{f'For {listing(list(titles))}, power' if len(owners) > 1 else 'Power'} (the claim “{name}”) "
        f"is the chance to {text}."
        for text, titles in owners.items()
    )


def title(candidate: Candidate) -> str:
    return f"“{candidate.policy}”" + (
        f" ({variant_in_words(candidate.choices)})" if candidate.choices else ""
    )


def _test(candidate: Candidate, name: str) -> str:
    analysis = candidate.analysis
    if name == "differs":
        return f"at the level {DIFFERS_LEVEL:g}"
    if name in WHO_BENEFITS:
        return f"at the one-sided level {analysis.level:g}"
    terms = candidate.adjusted_for
    named = counted(len(terms), "covariate") if len(terms) > MOST_TERMS_NAMED else listing(terms)
    adjusted = f"adjusted for {named}" if terms else "unadjusted"
    level = candidate.remit.sequential_alpha if candidate.monitor else analysis.level
    if level is None:
        return f"by its monitor's own rule, {adjusted}"
    shared = " over all the arms" * (len(candidate.first.setting.arms) > 2)
    two_sided = f" (two-sided {2 * level:g})" * (analysis.sides == 2)
    return f"at the one-sided level {level:g}{two_sided}{shared}, by {analysis.test}, {adjusted}"
