"""A policy: the less sure the model is of a patient's better arm, the likelier they are to be enrolled."""

from pydantic import Field
from scipy.special import ndtr

from simtrial import Decision, Policy, Traits


class Doubt(Policy):
    """Enroll with twice the chance that the model has the patient's better arm wrong."""

    floor: float = Field(0.1, gt=0, le=1)
    """The least chance of enrollment."""

    def decide(self, x, evidence):
        if evidence.outcomes_known < self.setting.run_in:
            return Decision(1.0)
        means, spreads = evidence.model.predict(x[None])
        contrast = means[0, 1] - means[0, 0]
        wrong = ndtr(-abs(contrast) / spreads[0, 0, 1]) if spreads[0, 0, 1] > 0 else 0.0
        return Decision(max(2 * wrong, self.floor), estimate=contrast)

    def traits(self):
        return Traits(positive_chance=True, arm_name_invariant=True, needs_interval=True)
