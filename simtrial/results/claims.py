"""What a trial may claim: each claim's meaning in words, and which trials make it.

A design's power is the share of its trials that make one claim.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simtrial.results.wording import listing

ANY = "any"
SUBGROUP_CLAIMS = ("subgroup", "all")
DIFFERS_LEVEL = 0.05
WHO_BENEFITS = {
    "differs": "the effect differs between patients",
    "rule": "the learned rule beats giving everyone the control",
    "gain": "the learned rule beats the best single arm",
}
"""The claims that a trial weighs only if it learns a rule."""
_LOWER_LIMITS = {"rule": "rule_effect_lower", "gain": "gain_lower"}


def own_eligibility(variant: dict[str, Any], policy: str) -> str | None:
    """The test by which a design narrows the study's patients, if it has one."""
    test: str | None = variant.get("eligibilities", {}).get(policy)
    return test


def compared_in(variant: dict[str, Any]) -> list[str]:
    """What the analysis tests, each against the first: the regimes that it names, or else the arms."""
    return list((variant["study"].get("analysis") or {}).get("regimes") or variant["arms"])


def label_of(variant: dict[str, Any], policy: str) -> str:
    """A design's name beside an effect or a power, which are about its own patients."""
    test = own_eligibility(variant, policy)
    return f"{policy} ({test})" if test else policy


def both(test: str | None, other: str | None) -> str | None:
    return f"({test}) and ({other})" if test and other else test or other


@dataclass(frozen=True)
class Claim:
    """One claim, as one design would make it."""

    name: str
    """`ANY`, one of `WHO_BENEFITS`, or a hypothesis: an arm's name, "subgroup", "all" or a monitor's own."""
    arms: Sequence[str]
    """The control comes first."""
    margin: float | None = None
    subgroup: str | None = None
    """The formula of a subgroup that the design's monitor tests."""
    eligibility: str | None = None

    @classmethod
    def of(cls, variant: dict[str, Any], policy: str, name: str = ANY) -> "Claim":
        """`variant` is an entry of the manifest, of any format."""
        margin = variant.get("analyses", {}).get(policy, {}).get("margin")
        monitor = variant.get("monitors", {}).get(policy) or {}
        eligibility = both(
            variant["study"]["operations"].get("eligibility"), own_eligibility(variant, policy)
        )
        return cls(name, tuple(compared_in(variant)), margin, monitor.get("subgroup"), eligibility)

    def made_in(self, trials: pd.DataFrame) -> "pd.Series[bool]":
        """Whether each trial makes it. A win for the control is no claim."""
        if self.name == "differs":
            return trials.reindex(columns=["differs_p"])["differs_p"] <= DIFFERS_LEVEL
        if column := _LOWER_LIMITS.get(self.name):
            return trials.reindex(columns=[column])[column] > 0
        tested = [name.removeprefix("rejected:") for name in map(str, trials) if name.startswith("rejected:")]
        # Of two arms, the new one's name and "all" are the same claim, by whichever name it was tested.
        overall = {"all", self.arms[1]} if len(self.arms) == 2 else set()
        own = overall if self.name in overall else {self.name}
        counted = [name for name in tested if name != self.arms[0] and (self.name == ANY or name in own)]
        return trials[[f"rejected:{name}" for name in counted]].eq(True).any(axis=1).astype(bool)

    @property
    def meaning(self) -> str:
        """It ends the sentence "The trial shows that ..."."""
        return self._statement + (f", among patients with {self.eligibility}" if self.eligibility else "")

    @property
    def _statement(self) -> str:
        if self.name in WHO_BENEFITS:
            return WHO_BENEFITS[self.name]
        control, *others = self.arms
        if self.name not in (ANY, *SUBGROUP_CLAIMS, *others):
            return f"the null hypothesis “{self.name}” is false"
        new = listing([f"“{arm}”" for arm in ([self.name] if self.name in others else others)], " or ")
        verdict = (
            f"{new} is non-inferior to “{control}” at a margin of {self.margin:g}"
            if self.margin
            else f"{new} is better than “{control}”"
        )
        if self.subgroup is None:
            return verdict + " in a subgroup" * (self.name == "subgroup" and self.name not in others)
        group = f"in the subgroup {self.subgroup}"
        return f"{verdict} " + {ANY: f"either {group} or overall", "subgroup": group}.get(
            self.name, "overall"
        )
