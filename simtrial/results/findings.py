"""What the analysis of one real trial found."""

from dataclasses import dataclass
from typing import Any

from simtrial.analysis.design import TrialDesign
from simtrial.analysis.rule_value import HeldOutPatients
from simtrial.contracts import Account, Floats
from simtrial.data.record import Record
from simtrial.protocol.plan import Plan
from simtrial.results.claims import DIFFERS_LEVEL
from simtrial.results.rule import Rule


@dataclass(frozen=True, kw_only=True, repr=False)
class Findings:
    row: dict[str, Any]
    """The columns of `trials` that need no truth, and `modifiers`, each with its `differs_p:NAME`."""
    looks: list[dict[str, Any]]
    """The rows of `looks`, for each look that has been reached."""
    notes: list[str]
    rule: Rule | None
    """The rule learned from all the patients, unless the study learns none."""
    fills: dict[str, Any]
    """What the rule takes each covariate to be where it is missing."""
    is_interim: bool
    """Whether the design has yet to reach its verdict."""
    account: Account
    plan: Plan
    design: TrialDesign
    record: Record
    unrecorded: tuple[int, ...]
    """So many on each arm had no outcome, and are not in the record either."""
    predicted: Floats | None
    """The rule's means for the record's patients, by arm, with higher better. None if they only rank arms."""
    held_out: HeldOutPatients | None

    @property
    def significant_modifiers(self) -> list[str]:
        """The covariates that are shown to change the effect, strongest first."""
        return [name for name in self.row["modifiers"] if self.row[f"differs_p:{name}"] <= DIFFERS_LEVEL]

    @property
    def supports_rule(self) -> bool:
        """Whether the trial shows that choosing by patient beats any one arm for all."""
        return not self.is_interim and self.row["gain_lower"] > 0
