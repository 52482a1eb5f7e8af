"""The analysis that a study declares: its `[analysis]` table."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from simtrial.errors import InputError
from simtrial.outcomes.analysis_set import EffectMeasure
from simtrial.parsing.options import Options
from simtrial.parsing.parameters import FormulaText

USUAL_LEVEL = 0.025


class Analysis(Options):
    """How the arms are compared: one analysis for every design in the study, at every look."""

    adjust: list[FormulaText] | Literal["all", "none"] = "none"
    """What to adjust for: a list of covariates, "site" and formulas such as "age > 65"; "all"; or "none"."""
    measure: EffectMeasure | None = None
    """A difference, risk ratio, odds ratio, rate ratio or hazard ratio. Default: the outcome's usual one."""
    alpha: Annotated[float, Field(ge=1e-8, lt=0.5)] | None = None
    """The significance level, over all arms. Default: 0.025 with one side, and 0.05 with two."""
    sides: int = Field(default=1, ge=1, le=2)
    """With 2, `alpha` and `p` are two-sided."""
    margin: float | None = None
    """For non-inferiority, how much worse the new arm may be. For a ratio, the limit itself, such as 1.3."""
    regimes: list[str] = Field(default=[], max_length=50)
    """With two stages, compare these in place of the arms, the later against the first: FIRST/SECOND."""

    @field_validator("adjust", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        if isinstance(value, str):
            return value if value in ("all", "none") else [value]
        if not (isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)):
            raise InputError(
                f'{value!r} names no covariates. Give a list, as in ["age", "site"], "all" or "none".'
            )
        return list(dict.fromkeys(value)) or "none"

    @property
    def level(self) -> float:
        """The one-sided significance level."""
        return USUAL_LEVEL if self.alpha is None else self.alpha / self.sides
