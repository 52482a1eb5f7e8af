"""A policy that screens starts with a run-in, enrolling everyone until there is something to go on."""

from math import isqrt
from typing import Literal

from pydantic import field_validator

from simtrial.contracts import Evidence, Policy


def square_root_run_in(patients: int) -> int:
    """Return the paper's run-in, N₀ = 2⌊√N⌋."""
    return 2 * isqrt(patients)


class RunInPolicy(Policy):
    """Such a policy enrolls everyone while `running_in` is true."""

    run_in: int | Literal["sqrt"] | None = None
    """Outcomes known before the model chooses anyone: a count, or "sqrt" for 2⌊√patients⌋. By default, 50."""

    @field_validator("run_in", mode="before")
    @classmethod
    def _count_or_rule(cls, value: object) -> object:
        if value is None or value == "sqrt" or (hasattr(value, "__index__") and value.__index__() >= 0):
            return value
        raise ValueError(f'{value!r} is no run-in. Give a whole number of outcomes, 0 or more, or "sqrt".')

    @property
    def run_in_length(self) -> int:
        if self.run_in == "sqrt":
            return square_root_run_in(self.setting.patients)
        return self.setting.run_in if self.run_in is None else self.run_in

    def running_in(self, evidence: Evidence) -> bool:
        return evidence.outcomes_known < self.run_in_length
