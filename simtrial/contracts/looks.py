"""Say when a monitor's interim and final analyses fall."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from simtrial.contracts.setting import Setting
from simtrial.errors import InputError
from simtrial.parsing.calendar import parse_days
from simtrial.parsing.options import Options

MOST_LOOKS = 1000

Unit = Literal["outcomes", "events", "days", "shares"]
_Count = Annotated[int, Field(ge=1)]
_Day = Annotated[float, BeforeValidator(parse_days), Field(gt=0)]
_Share = Annotated[float, Field(gt=0, le=1)]


class Looks(Options):
    """One of these lists, in rising order. The last look is the final analysis."""

    outcomes: list[_Count] | None = None
    """How many outcomes are known, over all arms. A censored time does not count."""
    events: list[_Count] | None = None
    """How many events are known: for a binary outcome, how many 1s."""
    days: list[_Day] | None = None
    """Times since the trial began: days, or text such as "18 months"."""
    shares: list[_Share] | None = None
    """The share of `patients` whose follow-up is over, with an outcome or without."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if len(self._given()) != 1 or not self.marks:
            raise InputError(
                "give one list of outcomes, events, days or shares, as in { outcomes = [150, 300, 450] }."
            )
        if any(earlier >= later for earlier, later in pairwise(self.marks)):
            raise InputError("each look must come later than the one before. Put them in order.")
        if len(self.marks) > MOST_LOOKS:
            raise InputError(f"there are more than {MOST_LOOKS:,} looks. Give fewer.")
        return self

    @property
    def unit(self) -> Unit:
        return self._given()[0]

    @property
    def marks(self) -> list[float]:
        """Return the list that was given."""
        return list(getattr(self, self.unit))

    def check(self, setting: Setting) -> None:
        """Refuse looks that no trial could reach."""
        if self.events and not setting.outcome.has_events:
            raise InputError(f"a {setting.outcome.kind} outcome has no events. Count `outcomes` instead.")
        if (counts := self.outcomes or self.events) and counts[-1] > setting.patients:
            raise InputError(
                f"the look at {counts[-1]:,} {self.unit} is out of reach with patients = "
                f"{setting.patients:,}. Lower it, raise `patients`, or give the looks as `shares`."
            )
        counts = [round(share * setting.patients) for share in self.shares or ()]
        if len({0, *counts}) <= len(counts):
            raise InputError(
                f"with patients = {setting.patients:,}, a look would have no new patient. Give fewer looks."
            )

    def _given(self) -> list[Unit]:
        units: tuple[Unit, ...] = ("outcomes", "events", "days", "shares")
        return [unit for unit in units if getattr(self, unit) is not None]
