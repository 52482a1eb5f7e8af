"""Turn the effect of taking an arm into that of being assigned it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simtrial.contracts import Account, Floats, Formula, Population, Visit
from simtrial.protocol import criteria
from simtrial.protocol.plan import Plan
from simtrial.sources import answers


class AsAssigned(Population):
    """Another population's patients, some of whom take another arm than the one that they are assigned.

    Its means and outcomes are by the arm assigned, so all that follows is by intention to treat.
    """

    original: Population
    adherence: list[Formula]
    eligibility: Formula | None = None
    """A chance need only make sense for those who can be enrolled."""

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.original.draw(count, rng)

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        taken = answers.means(self.original, patients.copy())
        own = taken.to_numpy(float)
        means = own + (1 - self._chances(patients)) * (_instead(own) - own)
        return pd.DataFrame(means, taken.index, taken.columns, copy=False)

    def potential_outcomes(self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator) -> Floats:
        return self.potential_trajectories(patients, means, rng)[..., -1]

    def potential_trajectories(
        self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
    ) -> Floats:
        # The coins have a stream of their own, so that those who adhere keep their outcomes.
        adheres = rng.spawn(1)[0].random((len(patients), 1)) < self._chances(patients)
        taken = answers.means(self.original, patients.copy()).to_numpy(float)
        drawn = answers.trajectories(self.original, patients, taken, rng)
        return np.where(adheres[..., None], drawn, _instead(drawn))

    def visit_schedule(self) -> Sequence[Visit]:
        return self.original.visit_schedule()

    def outcome_kind(self) -> Any:
        return self.original.outcome_kind()

    def hidden_covariates(self) -> Sequence[str]:
        return self.original.hidden_covariates()

    def drifts(self) -> bool:
        return self.original.drifts()

    def account(self) -> Account | None:
        return self.original.account()

    def _chances(self, patients: pd.DataFrame) -> Floats:
        chances = np.ones((len(patients), len(self.adherence)))
        eligible = criteria.eligible(self.eligibility, patients)
        for arm, formula in enumerate(self.adherence):
            chances[eligible, arm] = criteria.chances(formula, patients[eligible])
        return chances


def as_assigned(population: Population, plan: Plan) -> Population:
    if not plan.adherence:
        return population
    return AsAssigned(
        original=population,
        better=population.better,
        adherence=list(plan.adherence),
        eligibility=plan.study.operations.eligibility,
    )


def _instead(by_arm: Floats) -> Floats:
    """Return for each arm the figures of the one that is taken in its place."""
    return by_arm[:, [1] + [0] * (by_arm.shape[1] - 1)]
