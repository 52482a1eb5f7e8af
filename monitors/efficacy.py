"""Give the frequentist monitors an error rate, and a function that spends it over the looks."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from simtrial.contracts import Bounds, Look, Monitor, Setting, obrien_fleming, pocock
from simtrial.parsing.options import Inherited

SPENDING = {"obrien-fleming": obrien_fleming, "pocock": pocock}
SPEND = "spend"


def _efficacy_bound(value: Any) -> Any:
    if value != SPEND and (isinstance(value, bool) or not isinstance(value, int | float) or not value > 0):
        raise ValueError(f'{value!r} is no bound. Give a z above 0, inf to skip the look, or "{SPEND}".')
    return value if value == SPEND else float(value)


EfficacyBound = Annotated[float | Literal["spend"], PlainValidator(_efficacy_bound)]


class EfficacyMonitor(Monitor):
    alpha: Annotated[float, Inherited] = Field(0.025, gt=0, lt=0.5)
    """The one-sided chance of any false rejection, over all the looks. Unless set, that of `analysis`."""
    spending: Literal["obrien-fleming", "pocock"] = "obrien-fleming"
    """The type of Lan and DeMets's function by which `alpha` is spent."""
    efficacy: list[EfficacyBound] | None = None
    """A z bound for each look, in place of `spending`. inf skips a look; "spend" leaves it to `spending`."""
    sd: float | None = Field(None, gt=0)
    """The outcome's standard deviation, for a z test of means in place of Welch's. Default: estimated."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.efficacy is not None and len(self.efficacy) != len(self.looks.marks):
            bounds, looks = len(self.efficacy), len(self.looks.marks)
            raise ValueError(f"`efficacy` has {bounds} bounds for {looks} looks. Give one for each look.")
        if self.efficacy and self.efficacy[-1] == math.inf:
            raise ValueError(
                "the last `efficacy` bound is inf, so the final analysis could reject nothing. Lower it."
            )
        if SPEND in (self.efficacy or ()) and not {*(self.efficacy or ())} <= {SPEND, math.inf}:
            raise ValueError(f'`efficacy` mixes "{SPEND}" with bounds of your own. Beside it, give only inf.')
        return self

    def check(self, setting: Setting) -> None:
        if self.sd and setting.outcome.has_events:
            raise ValueError(
                f"`sd` is for a test of means, and the outcome is {setting.outcome.kind}. Remove it."
            )

        if (
            self.sd
            and setting.analysis
            and (setting.analysis.measure or setting.outcome.measures[0]) != "difference"
        ):
            raise ValueError(
                '`sd` is for a difference in means. Remove it, or set analysis.measure = "difference".'
            )

    def level(self, setting: Setting) -> float:
        """Return the one-sided level: the monitor's own if it is set, and else the study's."""
        return (
            setting.analysis.level
            if setting.analysis and "alpha" not in self.model_fields_set
            else self.alpha
        )

    def bound_at(self, look: Look, bounds: Bounds, progress: float, information: float) -> float:
        """Return a look's efficacy bound.

        A final analysis spends all of `alpha` that is left, even if early.
        """
        given = self.efficacy[-1 if look.is_final else look.number - 1] if self.efficacy else SPEND
        if not isinstance(given, str):
            return given
        alpha = self.level(self.setting)
        spent = alpha if look.is_final else SPENDING[self.spending](alpha, progress)
        return bounds.next(information, spent)
