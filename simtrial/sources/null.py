"""Make a null hypothesis true of any population, for a design's type I error."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import SerializeAsAny

from simtrial.contracts import Account, Floats, Outcome, Population, Visit
from simtrial.sources import answers


class NullPopulation(Population):
    """Another population's patients, with each arm made from its control and one effect for them all.

    It reads only the control's means and outcomes, so any population will do. Every replicate has the same
    truth, even if the original draws one for each, since a margin could hold for only one of them.
    """

    original: Population
    outcome: SerializeAsAny[Outcome]
    effects: list[float]
    """One for each arm but the control, on the outcome's own scale: log odds, log rate or log hazard."""
    is_additive: bool = False
    """The effects are differences in means instead, as far as the outcome's range allows."""

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.original.draw(count, rng)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        original = answers.means(self.original, patients)
        control = original.to_numpy(float)[:, 0]
        means = np.column_stack([control, *(self._shifted(control, effect) for effect in self.effects)])
        return pd.DataFrame(means, original.index, original.columns, copy=False)

    def potential_outcomes(self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator) -> Floats:
        return self.potential_trajectories(patients, means, rng)[..., -1]

    def potential_trajectories(
        self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
    ) -> Floats:
        """Every arm has the control's readings."""
        original = answers.means(self.original, patients.copy()).to_numpy(float)
        drawn = answers.trajectories(self.original, patients, original, rng)[:, [0] * means.shape[1]]
        for arm, effect in enumerate(self.effects, start=1):
            if effect:
                drawn[:, arm, -1] = self.outcome.moved(drawn[:, 0, -1], means[:, 0], means[:, arm], rng)
        return drawn

    def visit_schedule(self) -> Sequence[Visit]:
        return self.original.visit_schedule()

    def outcome_kind(self) -> Outcome:
        return self.outcome

    def hidden_covariates(self) -> Sequence[str]:
        return self.original.hidden_covariates()

    def is_homogeneous(self) -> bool:
        return self.original.is_homogeneous()

    def drifts(self) -> bool:
        return self.original.drifts()

    def account(self) -> Account | None:
        return self.original.account()

    def _shifted(self, means: Floats, effect: float) -> Floats:
        if not effect:
            return means
        if self.is_additive:
            return np.asarray(np.clip(means + effect, *self.outcome.possible_means))
        return self.outcome.shifted(means, effect)
