"""Spend a fixed screening effort on the patients whose outcomes would improve the rule most."""

from bisect import bisect_left, bisect_right
from collections import deque
from math import inf
from typing import NamedTuple

import numpy as np
from pydantic import Field

from policies.estimators.joint_gp import JointGaussianProcess
from policies.estimators.joint_gp.posterior import Posterior
from policies.run_in import RunInPolicy
from simtrial.contracts import Decision, Estimator, Evidence, Floats, Integers, Setting, Traits

__all__ = ["Frugal"]

_RECENT = 500
"""How many of the last patients screened stand for the population."""
_BY_LOT = 0.1
"""The share of offers made regardless of worth, so that a wrong model meets those who would correct it."""
_OWN_WEIGHT = 0.8
"""What a patient's own doubt counts for, beside what they teach about the others."""
_GROWTH = 1.1
"""The ranking is renewed when the trial has grown by this factor."""
_REPAYMENT = 60
"""Screening that is behind its target, as after the run-in, is made up over about this many offers."""
_AIM = 0.98
"""A shade under the target, so that the later patients do not carry the whole of the run-in."""


class Frugal(RunInPolicy):
    """Enroll the patients whose outcomes would improve the rule most, at a set screening effort."""

    estimator: Estimator = Field("joint-gp", validate_default=True)
    """The model behind the decisions and the final rule. It must be `joint-gp`."""
    screen_ratio: float = Field(4.0, ge=1, le=100)
    """How many patients are screened for each one offered a place, run-in included."""

    def check(self, setting: Setting) -> None:
        if not isinstance(self.estimator, JointGaussianProcess):
            raise ValueError(
                "`frugal` needs to know what one patient's outcome says of the others, which only the "
                "estimator `joint-gp` tells. Remove `estimator`, or use `interval` or `priority`."
            )

    def traits(self) -> Traits:
        return Traits(
            several_arms=True,
            positive_chance=True,
            unit_invariant=True,
            arm_name_invariant=True,
            needs_interval=True,
            adaptive=self.screen_ratio > 1,
            size_dependent=self.run_in == "sqrt",
        )

    def start(self) -> None:
        self._recent: deque[Floats] = deque(maxlen=_RECENT)
        self._ranking: _Ranking | None = None
        self._ranked_at = 0
        self._screenings_owed = 0.0
        self._target = 1 + _AIM * (self.screen_ratio - 1)

    def decide(self, x: Floats, evidence: Evidence) -> Decision:
        self._recent.append(x.copy())
        if not self.running_in(evidence):
            self._renew_ranking(evidence)
        if self._ranking is None:
            decision = Decision(1.0, None, -inf, inf)
        else:
            offer_rate = 1 / max(self._target + self._screenings_owed / _REPAYMENT, 1.0)
            decision = self._ranking.decide(x, offer_rate)
        # Chances are counted, not enrollments: neither the engine's coin nor consent moves the threshold.
        self._screenings_owed += self._target * decision.probability - 1
        return decision

    def _renew_ranking(self, evidence: Evidence) -> None:
        progress = evidence.randomized + evidence.outcomes_known
        # The model is a stand-in until every arm can be fitted.
        if progress >= _GROWTH * self._ranked_at and isinstance(
            model := evidence.model, JointGaussianProcess
        ):
            self._ranking = _Ranking(model.posterior, np.array(self._recent), self.setting)
            self._ranked_at = progress


class _Contests(NamedTuple):
    """Each patient's best arm against the runner-up, net of costs."""

    arms: Integers
    """Patients by the runner-up and the best."""
    leads: Floats
    """The best arm's mean less the runner-up's, before costs."""
    covariances: Floats
    """Of the lead with each weight of the model. Like `variances`, as a multiple of the noise variance."""
    variances: Floats
    stakes: Floats
    """Proportional to the expected regret that a unit less of variance would save."""


class _Ranking:
    """Places a patient's worth among those of the recent patients, under one state of the model.

    Worth has two parts. One is the variance that the outcome would remove from the recent patients' leads,
    weighted by their stakes. Alone it favours extreme patients, who teach much only if the model's form is
    right. The other is the patient's own variance times their stake, which keeps the trial at the boundary.
    """

    def __init__(self, posterior: Posterior, recent: Floats, setting: Setting) -> None:
        self._posterior, self._costs, self._noise = posterior, setting.costs, posterior.noise
        loadings = posterior.terms.loadings
        self._weights = posterior.weights * posterior.scaling.outcome_unit
        self._by_arm = (loadings * self._weights).T
        # Both are indexed by two arms, and hold the second less the first.
        self._differences, self._hurdles = loadings - loadings[:, None], self._costs - self._costs[:, None]
        basis = posterior.basis(recent)
        contests = self._contests(basis)
        removed = (contests.covariances.T * contests.stakes) @ contests.covariances
        # The patient's arm is not yet known, so both quadratic forms are averaged over the allocation.
        allocation = (loadings.T * setting.shares) @ loadings
        self._forms = np.hstack([removed * allocation, posterior.covariance * allocation])
        teaching, own = self._teaching(basis), contests.stakes * contests.variances
        # The two parts are put on one scale among the patients who are likely to be chosen.
        self._exchange = _OWN_WEIGHT * _quantile(teaching, 0.8) / _quantile(own, 0.9)
        self._worths: list[float] = np.sort(teaching + self._exchange * own).tolist()

    def decide(self, x: Floats, offer_rate: float) -> Decision:
        basis = self._posterior.basis(x[None])
        contest = self._contests(basis)
        lead, variance = contest.leads.item(), contest.variances.item()
        worth = self._teaching(basis).item() + self._exchange * contest.stakes.item() * variance
        by_lot = _BY_LOT * offer_rate
        chosen = self._chance_among_best(worth, share=(offer_rate - by_lot) / (1 - by_lot))
        estimate = lead if contest.arms[0, 1] > contest.arms[0, 0] else -lead
        radius = JointGaussianProcess.default_width * self._noise * variance**0.5
        return Decision(1 - (1 - by_lot) * (1 - chosen), estimate, estimate - radius, estimate + radius)

    def _chance_among_best(self, worth: float, share: float) -> float:
        """Patients of equal worth, such as those of one category, share the places that are left."""
        up_to = bisect_right(self._worths, worth * (1 + 1e-7))
        equal = up_to - bisect_left(self._worths, worth * (1 - 1e-7)) + 1
        places_left = share * (len(self._worths) + 1) - (len(self._worths) - up_to)
        return min(max(places_left / equal, 0.0), 1.0)

    def _contests(self, basis: Floats) -> _Contests:
        arms = (basis @ self._by_arm - self._costs).argsort(axis=1)[:, -2:]
        runner_up, best = arms.T
        contrasts = basis * self._differences[runner_up, best]
        leads = contrasts @ self._weights
        covariances = contrasts @ self._posterior.covariance
        variances = np.maximum(np.vecdot(covariances, contrasts), 1e-12)
        exponent = (leads - self._hurdles[runner_up, best]) ** 2 / variances * (-0.5 / self._noise**2)
        # Where nobody is in doubt, the small constant leaves plain uncertainty to rank the patients.
        stakes = (np.exp(exponent) + 1e-9) / np.sqrt(variances)
        return _Contests(arms, leads, covariances, variances, stakes)

    def _teaching(self, basis: Floats) -> Floats:
        forms = np.vecdot((basis @ self._forms).reshape(len(basis), 2, -1), basis[:, None, :])
        return np.asarray(forms[:, 0] / (1 + forms[:, 1]))


def _quantile(values: Floats, share: float) -> float:
    return float(np.sort(values)[int(share * len(values))])
