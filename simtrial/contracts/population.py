"""A population supplies simulated patients, or those of a finished trial."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from simtrial.contracts.component import Component
from simtrial.contracts.second_stage import Histories, SecondStage
from simtrial.contracts.validation import InvalidAnswer, check_finite
from simtrial.data.table import Account, PatientTable
from simtrial.data.visit import Visit
from simtrial.outcomes import Outcome
from simtrial.outcomes.survival import SurvivalOutcome
from simtrial.stats.arrays import Floats


class PatientSource(Component):
    """This is the base class of all that a study's `[population]` may be."""

    family: ClassVar[str] = "populations"

    better: Literal["higher", "lower"] = "higher"
    """Which way the outcome is better."""

    def account(self) -> Account | None:
        """Describe the user's data behind this population, if there are any."""
        return None

    def control_doubt(self) -> str | None:
        """Return a warning, with the cure, if the control arm was only guessed."""
        return None

    def outcome_kind(self) -> Outcome | str | Mapping[str, Any] | None:
        """Return the kind of outcome, as a study would give it. By default that is judged from its values."""
        return None

    def visit_schedule(self) -> Sequence[Visit]:
        """List the visits between randomization and the outcome, in order."""
        return ()

    def second_stage(self) -> SecondStage | None:
        """Return the terms of a second randomization. Means and trajectories are of those who have none."""
        return None


class Population(PatientSource):
    """A population simulates patients with a known truth. Inherit from it, and define `draw` and `means`."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """Draw new patients, with a column a covariate: numbers or `pandas.Categorical`, none missing."""

    @abstractmethod
    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        """Return the patients' true mean outcomes, a column for each arm, control first."""

    def outcomes(self, means: Floats, rng: np.random.Generator) -> Floats:
        """Return each patient's potential outcome on each arm.

        By default, the mean plus standard normal noise.
        """
        return means + rng.standard_normal((len(means), 1))

    def potential_outcomes(self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator) -> Floats:
        """Define this in place of `outcomes` if they depend on more than the means."""
        return self.outcomes(means, rng)

    def potential_trajectories(
        self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator
    ) -> Floats:
        """With visits, define this instead: patients by arms by each reading, and then the outcome.

        A reading of NaN is a visit missed.
        """
        return np.asarray(self.potential_outcomes(patients, means, rng))[..., None]

    def hidden_covariates(self) -> Sequence[str]:
        """Name the columns of `draw` that shape the truth, but that nobody in the trial can see."""
        return ()

    def drifts(self) -> bool:
        """Say whether the means drift. If so, patients have a column `day` of arrival; without it, take 0."""
        return False

    def is_homogeneous(self) -> bool:
        """Say whether all patients have the same `means`. A trial then need not draw any for its truth."""
        return False

    def for_replicate(self, rng: np.random.Generator) -> "Population":
        """Return the population for one replicate: if the truth is itself uncertain, one draw of it."""
        return self


class StagedPopulation(Population):
    """This population may have a `second_stage`. It is not offered to plug-ins."""

    @abstractmethod
    def second_means(self, history: pd.DataFrame) -> Floats:
        """Return the means, rows by second arms, from the covariates, the readings and `first`."""

    def second_noise(self, kind: Outcome) -> Outcome:
        """Return how outcomes of this `kind` scatter about those means."""
        return kind

    @abstractmethod
    def histories(
        self, patients: pd.DataFrame, arm: int, nodes: int, rng: np.random.Generator
    ) -> Iterator[Histories]:
        """Yield, in blocks, the readings that patients might have on this first arm.

        Enumerate them, or give about so many `nodes` a patient, drawn so that averages have no bias.
        """


class SurvivalPopulation(Population):
    """This population's outcome is a time to an event. Define `draw`, `hazards` and `outcome_kind`."""

    @abstractmethod
    def outcome_kind(self) -> SurvivalOutcome | Mapping[str, Any]:
        """Return the kind as a study gives it: `{"kind": "survival", "per": "month", "horizon": 36}`."""

    @abstractmethod
    def hazards(self, patients: pd.DataFrame) -> Mapping[str, ArrayLike]:
        """Return each arm's hazards, control first: one a patient, or patients by periods if they change."""

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        arms, hazards = self._hazards_of(patients)
        return pd.DataFrame(self._survival.means(hazards), index=patients.index, columns=arms)

    def potential_outcomes(self, patients: pd.DataFrame, means: Floats, rng: np.random.Generator) -> Floats:
        return self._survival.potential(self._hazards_of(patients)[1], rng)

    @cached_property
    def _survival(self) -> SurvivalOutcome:
        return SurvivalOutcome.model_validate(self.outcome_kind())

    def _hazards_of(self, patients: pd.DataFrame) -> tuple[list[str], Floats]:
        count, periods, by_arm = len(patients), self._survival.periods, dict(self.hazards(patients))
        hazards = np.empty((count, len(by_arm), periods))
        for arm, own in enumerate(by_arm.values()):
            if np.shape(own) in ((), (count,)):
                own = np.broadcast_to(np.reshape(own, (-1, 1)), (count, periods))
            hazards[:, arm] = check_finite(self, "hazards", "hazards", own, patients=count, periods=periods)
        if (hazards < 0).any():
            raise InvalidAnswer(self, "hazards", "gave a negative hazard. Give the rate, not its logarithm.")
        return list(by_arm), hazards


class FinishedTrial(PatientSource):
    """A finished trial's patients are offered again, and keep the arm and the outcome that they had."""

    folds: int = Field(5, ge=1, le=100)
    """Cross-validation folds. With 1, the same rows teach and score the rule, which is optimistic."""
    bootstrap: bool = False
    """Offer a sample of the training rows drawn with replacement, as `simtrial size` does."""

    @abstractmethod
    def records(self) -> PatientTable:
        """Return the patients.

        Every trial calls this, on workers without the file too, so read it only once.
        """
