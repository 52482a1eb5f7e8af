"""A population learned from the user's table."""

from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import Field

from populations.fitting.fit import Fit
from populations.fitting.match import add_match
from populations.reading import TrialData
from simtrial.contracts import Account, Floats, Population

__all__ = ["Fitted"]


class Fitted(TrialData, Population):
    """New patients like those of your own trial, with a truth learned from its data."""

    heterogeneity: float = Field(1.0, ge=0, le=100)
    """Scales how the treatment effect differs between patients: 0 is not at all, 1 is as fitted."""

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self._fit.patients.draw(count, rng)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(self._fit.means(patients), index=patients.index, columns=self._reading[0].arms)

    def outcomes(self, means: Floats, rng: np.random.Generator) -> Floats:
        return self._fit.noise.draw(means, rng)

    def account(self) -> Account:
        return self._account

    @cached_property
    def _fit(self) -> Fit:
        return Fit(self._reading[0], self.heterogeneity)

    @cached_property
    def _account(self) -> Account:
        records, account = self._reading
        return add_match(account, records, self._fit, self.heterogeneity, self.better)
