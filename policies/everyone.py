"""The conventional trial enrolls everyone."""

from simtrial.contracts import Decision, Evidence, Floats, Policy, Traits

__all__ = ["Everyone"]

_ENROLL = Decision(1.0)


class Everyone(Policy):
    """Enroll every eligible patient, and learn the rule at the end."""

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        return _ENROLL

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            positive_chance=True,
            unit_invariant=True,
            arm_name_invariant=True,
            adaptive=False,
            handles_censoring=True,
        )
