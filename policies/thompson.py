"""Thompson sampling gives each arm with the posterior probability that it is the best.

Thompson, "On the Likelihood that One Unknown Probability Exceeds Another in View of the Evidence of Two
Samples". The top-two form follows Russo, "Simple Bayesian Algorithms for Best Arm Identification".
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from policies.posterior_policy import LEAST_VARIANCE, ArmPicker
from simtrial.contracts import Evidence, Floats, Joint, Model

__all__ = ["Thompson"]

_DRAWS = 1024
# Arms whose errors move together have a singular covariance.
_JITTER = 1e-9


class Thompson(ArmPicker):
    """Give the arm that is best in one draw from the posterior."""

    top_two: bool = False
    """Half the time, give the best other arm of a further draw instead. With two arms that is a fair coin."""

    def _valuation(self, model: Model) -> Callable[[Joint], Floats]:
        return self._disagreement

    def _disagreement(self, patients: Joint) -> Floats:
        """Return the probability that two posterior draws would favour different arms."""
        chances = chances_of_being_best(patients, self._costs)
        return np.asarray(np.vecdot(chances, 1 - chances))

    def _arm_chances(self, patient: Joint, model: Model, evidence: Evidence) -> list[float]:
        chances = chances_of_being_best(patient, self._costs)[0]
        if self.top_two:
            chances = (chances + chances @ _challengers(patient, self._costs)) / 2
        # An arm that is as good as never given must not pass for one that weighting could stand in for.
        return self._floored(np.where(chances < 0.5 / _DRAWS, 0.0, chances))


def chances_of_being_best(patients: Joint, costs: Floats) -> Floats:
    """Return P(best) for patients by arms: exact for two arms, and else by quasi-Monte Carlo."""
    net, loadings, arms = patients.means - costs, patients.loadings, len(costs)
    if arms == 2:
        differences = loadings[:, 1] - loadings[:, 0]
        deviations = np.sqrt(np.vecdot(differences, differences) + LEAST_VARIANCE)
        return np.asarray(ndtr((net - net[:, ::-1]) / deviations[:, None]))
    winners = _draws(patients, costs).argmax(axis=2)
    return np.stack([(winners == arm).mean(axis=1) for arm in range(arms)], axis=1)


def _challengers(patient: Joint, costs: Floats) -> Floats:
    """Return, for each arm left out, the probability that each other one is the best."""
    arms = len(costs)
    if arms == 2:
        return 1 - np.eye(2)
    second, first = _draws(patient, costs)[0].argsort(axis=1)[:, -2:].T
    winners = (np.where(first == left_out, second, first) for left_out in range(arms))
    return np.array([np.bincount(each, minlength=arms) for each in winners]) / _DRAWS


def _draws(patients: Joint, costs: Floats) -> Floats:
    """Return posterior draws net of costs, as patients by draws by arms."""
    identity = np.eye(len(costs))
    covariances = patients.loadings @ patients.loadings.mT
    roots = np.linalg.cholesky(covariances * (1 + _JITTER * identity) + LEAST_VARIANCE * identity)
    return (patients.means - costs)[:, None] + _normals(len(costs)) @ roots.mT


@cache
def _normals(arms: int) -> Floats:
    """Return Sobol normals shared by all patients, so that the engine is given the real chances."""
    from scipy.stats.qmc import Sobol

    return np.asarray(ndtri(Sobol(arms, rng=0).random(_DRAWS)))
