"""A population learned from the user's table."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field

from populations.fitting.fit import Fit
from populations.fitting.match import add_match
from populations.fitting.scale_choice import Asked
from populations.fitting.truth import Suppositions, Truth
from simtrial.contracts import Account, Floats, Formula, Population
from simtrial.data.reading import TrialData, cells
from simtrial.errors import InputError, suggest

__all__ = ["Fitted"]


class Fitted(TrialData, Population):
    """New patients like those of your own trial, with a truth learned from its data."""

    heterogeneity: float = Field(1.0, ge=0, le=100)
    """Scales how the treatment effect differs between patients: 0 is not at all, 1 is as fitted."""
    scale: Literal["identity", "logit", "log"] | None = None
    """Whether effects are differences, odds ratios or ratios. By default, what suits the outcome."""
    uncertainty: bool = False
    """Each replicate draws its own truth from among those that the data leave open."""
    effect: float | dict[str, float] | None = None
    """Sets the average effect: an arm's mean less the control's. A number for all arms, or a table by arm."""
    suppose: Formula | None = None
    """A formula to add to the second arm's contrast, in the outcome's units, such as "0.4 * marker"."""

    def for_replicate(self, rng: np.random.Generator) -> Self:
        if not self.uncertainty:
            return self
        truth, other = self._fit.drawn(rng), self.model_copy()
        vars(other)["_truth"] = truth
        return other

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self._fit.patients.draw(count, rng)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            self._truth.means(patients), index=patients.index, columns=self.reading.records.arms
        )

    def outcomes(self, means: Floats, rng: np.random.Generator) -> Floats:
        return self._truth.noise.draw(means, rng)

    def account(self) -> Account:
        return self._account

    @cached_property
    def _truth(self) -> Truth:
        return self._fit.truth

    @cached_property
    def _fit(self) -> Fit:
        records, kind = self.reading.records, self.outcome_kind()
        implied = Asked(kind.scale.name, "outcome_type") if self.outcome_type else None
        asked = Asked(self.scale, "scale") if self.scale else implied
        if (self.effect is not None or self.suppose) and (doubt := self.control_doubt()):
            raise InputError(f"`effect` and `suppose` are measured against the control. {doubt}")
        supposed = Suppositions(self.heterogeneity, self._effects(records.arms), self.suppose)
        return Fit(records, self.stratum_columns, kind, asked, supposed)

    def _effects(self, arms: tuple[str, ...]) -> dict[int, float]:
        if not isinstance(self.effect, dict):
            return {} if self.effect is None else dict.fromkeys(range(1, len(arms)), self.effect)
        numbers = {cells.key(name): arm for arm, name in enumerate(arms) if arm}
        for name in self.effect:
            if cells.key(name) not in numbers:
                hint = suggest(name, arms[1:])
                raise InputError(f"`effect` names {name!r}, which is no arm beside the control. {hint}")
        return {numbers[cells.key(name)]: effect for name, effect in self.effect.items()}

    @cached_property
    def _account(self) -> Account:
        records, account = self.reading.records, self.reading.account
        return add_match(account, records, self._fit, self.better, self.uncertainty)
