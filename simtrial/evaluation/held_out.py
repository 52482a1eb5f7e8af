"""Estimate a rule's value on held-out patients, and the error that reshuffling cannot remove."""

from typing import NamedTuple

import numpy as np

from simtrial.contracts import Data, Floats, Integers, Setting
from simtrial.evaluation.working_model import expected_outcomes
from simtrial.protocol.cohort import Cohort, Scorer
from simtrial.stats.weights import inverse_weights


class Estimate(NamedTuple):
    value: float
    influence: Floats
    """This is the influence function, at each held-out patient."""


class HeldOut(Scorer):
    """This scorer uses inverse-probability weighting, with the trial's real allocation in each stratum."""

    def __init__(self, patients: Cohort, known: Data, training: Data, setting: Setting) -> None:
        self.patients, self._known = patients, known
        self._expected = expected_outcomes(training, patients.x, len(setting.arms))
        self._shares = setting.shares
        # An arm's δ is a loss whichever way the outcome is better.
        self._prices = -setting.sign * setting.costs

    def score(self, arms: Integers) -> dict[str, float]:
        return {"regret": np.nan} | {name: each.value for name, each in self._estimates(arms).items()}

    def errors(self, arms: Integers, reference: Integers) -> dict[str, float]:
        """Return each value with its variance, and that of its difference from the `reference` rule's."""
        known, references = self._known, self._estimates(reference)
        # A count without strata. With them, it weights the folds so as to give the whole table's figure.
        figures = {
            "matched": float(((known.arm == arms) * self._shares[known.arm] / known.arm_probability).sum())
        }
        for name, estimate in self._estimates(arms).items():
            figures[name] = estimate.value
            figures[f"{name}_variance"] = _variance_of_mean(estimate.influence)
            difference = estimate.influence - references[name].influence
            figures[f"{name}_difference_variance"] = _variance_of_mean(difference)
        return figures

    def _estimates(self, arms: Integers) -> dict[str, Estimate]:
        expected = self._expected[np.arange(len(arms)), arms]
        plain, prices = self._weighted(arms, np.zeros(len(arms))), self._prices[arms]
        return {
            "value": plain,
            "net_value": Estimate(plain.value + prices.mean(), plain.influence + prices - prices.mean()),
            "value_augmented": self._weighted(arms, expected),
        }

    def _weighted(self, arms: Integers, expected: Floats) -> Estimate:
        weights = (self._known.arm == arms) * inverse_weights(self._known.arm_probability)
        if not weights.any():
            return Estimate(np.nan, np.full(len(arms), np.nan))
        weights /= weights.mean()
        residuals = self._known.outcome - expected
        correction = (weights * residuals).mean()
        influence = expected - expected.mean() + weights * (residuals - correction)
        return Estimate(float(expected.mean() + correction), influence)


def _variance_of_mean(influence: Floats) -> float:
    return float(influence.var(ddof=1) / len(influence)) if len(influence) > 1 else np.nan
