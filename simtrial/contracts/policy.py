"""A policy decides whom to enroll, and which rule to learn."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pydantic import Field
from pydantic.fields import FieldInfo

from simtrial.contracts.component import Learner
from simtrial.contracts.estimator import Estimator, Model
from simtrial.contracts.evidence import Evidence
from simtrial.contracts.monitor import Monitor
from simtrial.data.sample import Data
from simtrial.parsing.formula import Formula
from simtrial.stats.arrays import Floats


class Decision(NamedTuple):
    """A decision is a policy's answer for one patient. The engine tosses the coin, and logs the chance."""

    probability: float
    """The patient is offered a place with this chance."""
    estimate: float | None = None
    """The log keeps this contrast behind the decision. Positive favours the later of the two arms."""
    lower: float | None = None
    upper: float | None = None
    arm_probabilities: Sequence[float] | None = None
    """These chances, one an arm, replace the study's randomization. They need the trait `picks_arms`."""
    stop: bool = False
    """Close enrollment after this patient."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """A policy declares these traits. Studies rely on them, and `simtrial check` tests them."""

    several_arms: bool = False
    """It works with more than two arms."""
    positive_chance: bool = False
    """Every patient has a chance of enrollment above zero."""
    unit_invariant: bool = False
    """Shifting or scaling the outcome changes no decision."""
    arm_name_invariant: bool = False
    """Renaming the arms changes no decision."""
    needs_interval: bool = False
    """It reads its estimator's spreads."""
    picks_arms: bool = False
    """Its decisions carry `arm_probabilities`."""
    size_dependent: bool = False
    """Its decisions depend on `setting.patients`, so a checkpoint is only an interim look."""
    adaptive: bool = True
    """Its decisions depend on outcomes, so that a pause for them makes sense."""
    handles_censoring: bool = False
    """It takes times to an event: it reads outcomes only through its model, or heeds `data.censored`."""


class Policy(Learner):
    """Inherit from this, declare options as annotated attributes, and define `decide`."""

    family: ClassVar[str] = "policies"

    estimator: Estimator = Field("gp", validate_default=True)
    """The model behind the decisions and the final rule: a kind, or a table of `kind` and options."""
    monitor: Monitor | None = None
    """Its own monitor, in place of the study's."""
    # Under another name, since a plug-in may have an attribute called `eligibility`.
    own_eligibility: Formula | None = Field(default=None, alias="eligibility")
    """A test such as "assay == 1". It enrolls only those who pass, and gives the others the control."""

    @classmethod
    def __pydantic_init_subclass__(cls, **keys: Any) -> None:
        """Leave the key `eligibility` to a plug-in that has an option of that name."""
        super().__pydantic_init_subclass__(**keys)
        fields = cls.model_fields
        if any("eligibility" in (name, fields[name].alias) for name in fields.keys() - {"own_eligibility"}):
            ours = fields["own_eligibility"]
            fields["own_eligibility"] = FieldInfo(
                annotation=ours.annotation, default=None, description=ours.description
            )

    @abstractmethod
    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        """Answer for one eligible patient, whose features `x` are read-only."""

    def traits(self) -> Traits:
        return Traits()

    def rule(self, data: Data) -> Model:
        """Learn a rule from `data`.

        This is called for each checkpoint, and on earlier patients for `gain`.
        """
        return self.new_estimator().fitted(data)

    def new_estimator(self) -> Estimator:
        """Return an unfitted copy of `estimator`, with random draws apart from the policy's."""
        return self.estimator.begin(self.setting, self._seed_of_trial + 1)
