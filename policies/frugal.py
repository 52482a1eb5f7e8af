"""Spend a fixed screening effort on the patients whose outcomes would improve the rule most."""

from math import inf

from pydantic import Field

from policies.acquisition import AcquisitionFunction
from policies.pacing import BY_LOT, Pacing
from policies.posterior_policy import require_joint_posterior
from policies.run_in import RunInPolicy
from policies.two_stage_acquisition import BothParts, TwoStageRanking
from simtrial.contracts import Decision, Estimator, Evidence, Floats, Setting, Traits

__all__ = ["Frugal"]


class Frugal(RunInPolicy):
    """Enroll the patients whose outcomes would improve the rule most, at a set screening effort."""

    estimator: Estimator = Field("joint-gp", validate_default=True)
    """The model behind the decisions and the final rule. It must give a joint posterior."""
    screen_ratio: float = Field(4.0, ge=1, le=100)
    """How many patients are screened for each one offered a place, run-in included."""
    by_lot: float = Field(BY_LOT, ge=0, le=1)
    """The share of offers made regardless of worth. More narrows the average effect's interval."""
    pick_arms: bool = False
    """Give a patient mostly the contending arms on which they teach most, not the study's randomization."""

    def check(self, setting: Setting) -> None:
        require_joint_posterior(self.estimator)

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            positive_chance=self.by_lot > 0 or self.screen_ratio == 1,
            unit_invariant=self.estimator.unit_invariant(),
            arm_name_invariant=True,
            needs_interval=True,
            picks_arms=self.pick_arms,
            adaptive=self.screen_ratio > 1 or self.pick_arms,
            size_dependent=self.run_in == "sqrt",
            handles_censoring=True,
        )

    def start(self) -> None:
        self._pacing = Pacing(self.screen_ratio, self.by_lot)
        # Its own, since a ranking needs a model that stands still and has seen no imputed outcome.
        self._model = self.new_estimator()
        self._two_stages = (
            TwoStageRanking(self._model, pick_arms=self.pick_arms) if self.setting.second else None
        )
        self._acquisition: AcquisitionFunction | BothParts | None = None

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        pacing = self._pacing
        pacing.meet(x)
        if pacing.is_stale(evidence) and not self.running_in(evidence):
            self._renew_ranking(evidence)
        if self._acquisition is None:
            chance = pacing.chance_without_model(evidence, self.run_in_length)
            return Decision(chance, None, -inf, inf)
        worth, lead, spread, arm_chances = self._acquisition.evaluate(x)
        radius = Estimator.default_width * spread
        arms = arm_chances if self.pick_arms else None
        return Decision(pacing.chance(worth), lead, lead - radius, lead + radius, arms)

    def _renew_ranking(self, evidence: Evidence) -> None:
        if renewed := self._renewed(evidence):
            self._acquisition = renewed
            self._pacing.rank(renewed.recent_worths, evidence)

    def _renewed(self, evidence: Evidence) -> AcquisitionFunction | BothParts | None:
        if self._two_stages:
            return self._two_stages.renewed(self._pacing.recent, evidence)
        # What `fitted` returns is a stand-in until every arm can be fitted.
        if self._model.fitted(evidence.data) is not self._model:
            return None
        recent, pending = self._pacing.recent, evidence.pending
        return AcquisitionFunction(self._model, recent, pending, self.setting, pick_arms=self.pick_arms)
