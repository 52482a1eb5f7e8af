"""Define the six scenarios of Minsker, Zhao and Cheng, "Active Clinical Trials for Personalized Medicine"."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
import pandas as pd

from simtrial.contracts import Floats, Population

__all__ = ["Scenario1", "Scenario2", "Scenario3", "Scenario4", "Scenario5", "Scenario6"]

# Made once: an index of text takes longer to build than 10,000 patients to draw.
_NAMES = pd.Index([f"x{number}" for number in range(1, 9)], dtype=object)
_ARMS = pd.Index(["control", "treated"], dtype=object)


class _PaperScenario(Population):
    """The outcome is m(x) ± T(x), plus for the treated, and standard normal noise."""

    _dimension: ClassVar[int] = 2

    def draw(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        return pd.DataFrame(
            self._covariates((count, self._dimension), rng), columns=_NAMES[: self._dimension], copy=False
        )

    def means(self, patients: pd.DataFrame) -> pd.DataFrame:
        main_effect, half_contrast = self._effects(patients.to_numpy().T)
        return pd.DataFrame(
            np.array([main_effect - half_contrast, main_effect + half_contrast]).T,
            columns=_ARMS.view(),
            copy=False,
        )

    def _covariates(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return rng.uniform(-1, 1, shape)

    @abstractmethod
    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the main effect m and the interaction T, from a row for each covariate."""


class _NormalScenario(_PaperScenario):
    def _covariates(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return rng.standard_normal(shape)


class Scenario1(_PaperScenario):
    """Two uniform covariates and a straight boundary."""

    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        return 1 + 2 * x[0] + x[1], 0.5 * (1 - x[0] - x[1])


class Scenario2(_PaperScenario):
    """Two uniform covariates; those who benefit form a ring."""

    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        return 1 + 2 * x[0] + x[1], 0.5 - (x[0] ** 2 + x[1] ** 2 - 1) ** 2


class Scenario3(_PaperScenario):
    """Three covariates on the unit sphere; benefit alternates between the quadrants of the first two."""

    _dimension: ClassVar[int] = 3

    def _covariates(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        directions = rng.standard_normal(shape)
        return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))

    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        return 1 + 2 * x[0] + x[1] - x[2], 1.5 * x[0] * x[1] * (1 + x[2])


class Scenario4(_PaperScenario):
    """Eight uniform covariates and a flat boundary that depends on them all."""

    _dimension: ClassVar[int] = 8

    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        return 1 + 2 * x[0] + x[1] - x[2], 0.2 * (x[1::2].sum(axis=0) - x[0::2].sum(axis=0))


class Scenario5(_NormalScenario):
    """Two normal covariates; both tails of the first benefit."""

    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        return 1 + 2 * x[0], 0.5 * (x[0] ** 2 - 0.25)


class Scenario6(_NormalScenario):
    """Two normal covariates and a steep, curved contrast; a quarter benefit."""

    def _effects(self, x: Floats) -> tuple[Floats, Floats]:
        return 1 + 2 * x[0] ** 2 + x[1], 2 * (np.log(np.abs(x[1])) + np.sqrt(np.abs(x[0])) - 1)
