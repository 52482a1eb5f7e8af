"""Causal-BALD, in its μρ form, enrolls where the contrast is uncertain and one arm is the less known.

Jesson and others, "Causal-BALD: Deep Bayesian Active Learning of Outcomes to Infer Treatment-Effects from
Observational Data".
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pydantic import Field

from policies.posterior_policy import LEAST_VARIANCE, PosteriorPolicy, tied_for_most
from simtrial.contracts import Evidence, Floats, Joint, Model, Traits

__all__ = ["CausalBald"]


class CausalBald(PosteriorPolicy):
    """Enroll the patients whose contrast is least known, whether or not their best arm is in doubt."""

    screen_ratio: float = Field(4.0, ge=1, le=100)
    """How many patients are screened for each one offered a place, run-in included."""
    pick_arms: bool = False
    """Give each patient the arm of the higher score, in place of the study's randomization."""

    def traits(self) -> Traits:
        return replace(
            super().traits(),
            several_arms=False,
            picks_arms=self.pick_arms,
            adaptive=self.pick_arms or self.screen_ratio > 1,
        )

    def _valuation(self, model: Model) -> Callable[[Joint], Floats]:
        return self._worths

    def _worths(self, patients: Joint) -> Floats:
        by_arm = scores(patients)
        return np.asarray(by_arm.max(axis=1) if self.pick_arms else by_arm @ self.setting.shares)

    def _arm_chances(self, patient: Joint, model: Model, evidence: Evidence) -> list[float] | None:
        return list(tied_for_most(scores(patient)[0]).tolist()) if self.pick_arms else None


def scores(patients: Joint) -> Floats:
    """Score patients by arms: the variance of that arm's mean, times the contrast's, over the other arm's."""
    differences = patients.loadings[:, 1] - patients.loadings[:, 0]
    variances = np.vecdot(patients.loadings, patients.loadings) + LEAST_VARIANCE
    return np.asarray(np.vecdot(differences, differences)[:, None] * (variances / variances[:, ::-1]))
