"""Give the frequentist monitors an error rate, and a function that spends it over the looks."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from simtrial.contracts import Bounds, Look, Monitor, Setting, obrien_fleming, pocock

SPENDING = {"obrien-fleming": obrien_fleming, "pocock": pocock}


class EfficacyMonitor(Monitor):
    alpha: float = Field(0.025, gt=0, lt=0.5)
    """The one-sided chance of any false rejection, over all hypotheses and looks."""
    spending: Literal["obrien-fleming", "pocock"] = "obrien-fleming"
    """The type of Lan and DeMets's function by which `alpha` is spent."""
    efficacy: list[Annotated[float, Field(gt=0)]] | None = None
    """A z bound for each look, in place of `alpha` and `spending`."""
    sd: float | None = Field(None, gt=0)
    """The outcome's standard deviation, for a z test of means in place of Welch's. Default: estimated."""

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.efficacy is not None and len(self.efficacy) != len(self.looks.marks):
            bounds, looks = len(self.efficacy), len(self.looks.marks)
            raise ValueError(f"`efficacy` has {bounds} bounds for {looks} looks. Give one for each look.")
        return self

    def check(self, setting: Setting) -> None:
        if self.sd and setting.outcome.has_events:
            raise ValueError(
                f"`sd` is for a test of means, and the outcome is {setting.outcome.kind}. Remove it."
            )

    def bound_at(self, look: Look, bounds: Bounds, progress: float, information: float) -> float:
        """Return a look's efficacy bound.

        A final analysis spends all of `alpha` that is left, even if early.
        """
        if self.efficacy:
            return self.efficacy[-1 if look.is_final else look.number - 1]
        spent = self.alpha if look.is_final else SPENDING[self.spending](self.alpha, progress)
        return bounds.next(information, spent)
