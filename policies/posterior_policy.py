"""The later literature's policies all read a joint posterior, and screen as `frugal` does."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from math import inf

import numpy as np
from pydantic import Field

from policies.pacing import Pacing
from policies.run_in import RunInPolicy
from simtrial.contracts import Decision, Estimator, Evidence, Floats, Joint, Model, Setting, Traits

LEAST_VARIANCE = 1e-200
"""Stands for 0, which a model without noise can reach, wherever a variance divides."""


def require_joint_posterior(estimator: Estimator) -> None:
    if type(estimator).joint_posterior is Model.joint_posterior:
        raise ValueError(
            "this policy needs a joint posterior, which its estimator does not give. "
            "Use `joint-gp`, `glm`, `linear`, `gp` or `sklearn`, or define `joint_posterior`."
        )


def joint_of(model: Model, x: Floats) -> Joint:
    joint = model.joint_posterior(x)
    if joint is None:
        raise ValueError("the estimator's `joint_posterior` returned None. Return a simtrial.Joint.")
    return joint


class PosteriorPolicy(RunInPolicy):
    """A subclass says what a patient is worth, and may pick their arm."""

    estimator: Estimator = Field("joint-gp", validate_default=True)
    """The model behind the decisions and the final rule. It must give a joint posterior."""
    screen_ratio: float = Field(1.0, ge=1, le=100)
    """How many are screened for each one offered a place. Above 1, this is our adaptation of the method."""

    def check(self, setting: Setting) -> None:
        require_joint_posterior(self.estimator)

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            positive_chance=True,
            unit_invariant=self.estimator.unit_invariant(),
            arm_name_invariant=True,
            needs_interval=True,
            size_dependent=self.run_in == "sqrt",
            handles_censoring=True,
        )

    def start(self) -> None:
        self._pacing = Pacing(self.screen_ratio)
        self._costs = self.setting.costs
        self._ranked_by: tuple[Model, Callable[[Joint], Floats]] | None = None

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        self._pacing.meet(x)
        # The model is a stand-in, and no estimator, until every arm can be fitted.
        if self.running_in(evidence) or not isinstance(model := evidence.model, Estimator):
            return Decision(self._pacing.chance_without_model(evidence, self.run_in_length), None, -inf, inf)
        chance = self._chance(x, model, evidence) if self.screen_ratio > 1 else 1.0
        patient = joint_of(model, x[None])
        earlier, later = sorted((patient.means[0] - self._costs).argsort()[-2:])
        contrast = float(patient.means[0, later] - patient.means[0, earlier])
        difference = patient.loadings[0, later] - patient.loadings[0, earlier]
        radius = Estimator.default_width * float(difference @ difference) ** 0.5
        arms = self._arm_chances(patient, model, evidence)
        return Decision(chance, contrast, contrast - radius, contrast + radius, arms)

    def _chance(self, x: Floats, model: Model, evidence: Evidence) -> float:
        if self._ranked_by is None or self._pacing.is_stale(evidence):
            # A copy, since the next outcome changes the model, and worths compare only under one.
            frozen = deepcopy(model)
            self._ranked_by = frozen, (worths := self._valuation(frozen))
            self._pacing.rank(worths(joint_of(frozen, self._pacing.recent)), evidence)
        frozen, worths = self._ranked_by
        return self._pacing.chance(worths(joint_of(frozen, x[None])).item())

    @abstractmethod
    def _valuation(self, model: Model) -> Callable[[Joint], Floats]:
        """Return a function that gives patients their worth, under a model that will not change."""

    @abstractmethod
    def _arm_chances(self, patient: Joint, model: Model, evidence: Evidence) -> Sequence[float] | None:
        """Return each arm's probability, or None to leave the arm to the study's randomization."""


class ArmPicker(PosteriorPolicy):
    """As published, such a method enrolls everyone and chooses only the arm."""

    floor: float = Field(0.0, ge=0, le=0.5)
    """The least chance of any arm. The average effect can be estimated only if every arm has some."""

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.floor * len(setting.arms) > 1:
            raise ValueError(
                f"{len(setting.arms)} arms cannot each have a chance of {self.floor:g}. Lower `floor`."
            )

    def traits(self) -> Traits:
        return replace(super().traits(), picks_arms=True)

    def _floored(self, weights: Floats) -> list[float]:
        chances = self.floor + (1 - self.floor * len(weights)) * weights / weights.sum()
        return list(chances.tolist())


def tied_for_most(scores: Floats) -> Floats:
    """Give equal chances to the arms whose scores, none negative, are the highest but for rounding."""
    tied = scores >= scores.max() * (1 - 1e-7)
    return np.asarray(tied / tied.sum())
