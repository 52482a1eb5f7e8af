"""Test each arm against the control in a group-sequential design."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from monitors.efficacy import EfficacyMonitor
from simtrial.contracts import Assessment, Bounds, Look, Remit, Ruling, Setting

__all__ = ["GroupSequential"]

# With several arms, the work of the bounds grows as the square of the looks, and their precision falls.
MOST_SHARED_LOOKS = 50


class GroupSequential(EfficacyMonitor):
    """Stop when any arm beats the control, with the family-wise error held over arms and looks."""

    futility: list[Annotated[float, Field(allow_inf_nan=True, lt=math.inf)]] | None = None
    """A z for each interim look, or -inf. An arm below it is dropped, and its places with it."""

    @model_validator(mode="after")
    def _check_futility(self) -> Self:
        interims = len(self.looks.marks) - 1
        if self.futility is not None and len(self.futility) != interims:
            raise ValueError(
                f"`futility` has {len(self.futility)} bounds for {interims} interim looks. "
                "Give one for each look but the last; -inf drops nothing."
            )
        if any(
            not isinstance(high, str) and low >= high
            for low, high in zip(self.futility or (), self.efficacy or (), strict=False)
        ):
            raise ValueError("each `futility` bound must lie below that look's `efficacy` bound. Lower it.")
        return self

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if len(setting.arms) > 2 and len(self.looks.marks) > MOST_SHARED_LOOKS:
            raise ValueError(
                f"arms that share a control can have at most {MOST_SHARED_LOOKS} looks. Give fewer."
            )

    def remit(self, setting: Setting) -> Remit:
        drops_arms = bool(self.futility) and len(setting.arms) > 2
        return Remit(
            compares_arms=True,
            drops_arms=drops_arms,
            forfeits_places=True,
            sequential_alpha=self.level(setting),
        )

    def start(self) -> None:
        # They ignore futility, and so hold whether or not it is obeyed.
        self._bounds = Bounds(self.setting.shares)

    def review(self, look: Look) -> Ruling:
        bound = self.bound_at(look, self._bounds, look.progress, look.information)
        scores = {arm: look.contrast(arm, sd=self.sd).z for arm in look.arms[1:]}
        passed = [arm for arm, z in scores.items() if z >= bound]
        lowest = self.futility[look.number - 1] if self.futility and not look.is_final else -math.inf
        failed = [arm for arm, z in scores.items() if z < lowest and arm not in passed]
        assessments = [
            Assessment(
                self.setting.arms[arm],
                z,
                bound,
                "efficacy" if arm in passed else "futility" if arm in failed else "continue",
            )
            for arm, z in scores.items()
        ]
        if passed:
            return Ruling(assessments, "efficacy")
        return Ruling(
            assessments, "futility" if len(failed) == len(scores) else None, failed, futility=lowest
        )
