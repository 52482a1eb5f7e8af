"""Value what one more patient's outcome would do for the rule, as docs/background/frugal.md derives."""

from typing import NamedTuple

import numpy as np

from policies.posterior_policy import LEAST_VARIANCE, joint_of
from simtrial.contracts import Data, Floats, Model, Setting
from simtrial.stats.compiled import compiled

OWN_WEIGHT = 1.0
"""This is the weight of a patient's own doubt, beside what they teach about the others."""
SPREAD_EVENLY = 0.1
"""When arms are picked, this share of a patient's chances still follows the study's allocation."""
_KEENNESS, _CAUTION = 2, 0.25
"""The other chances go by these powers of what a patient would teach on an arm, and of their doubt."""
_LEAST_DOUBT = 1e-9
"""Where nobody is in doubt, this leaves plain uncertainty to rank the patients."""
_TEACHING, _OWN, _LEAD, _SPREAD, _CHANCES = range(5)
"""`_evaluate` fills these columns. From `_CHANCES` on there is one for each arm."""


class AcquisitionValue(NamedTuple):
    worth: float
    lead: float
    """The lead is the contrast of the best arm and its closest rival: the later one less the earlier."""
    spread: float
    arm_chances: list[float]


class AcquisitionFunction:
    """An acquisition function values patients under one model, which must not change meanwhile.

    Worth has two parts. One is the variance that the outcome would remove from the recent patients' leads,
    weighted by their stakes. Alone it favours extreme patients, who teach much only if the model's form is
    right. The other is the patient's own variance times their stake, which keeps the trial at the boundary.
    """

    def __init__(
        self,
        model: Model,
        recent: Floats,
        pending: Data,
        setting: Setting,
        *,
        pick_arms: bool,
        weights: Floats | None = None,
    ) -> None:
        """`weights` are the chances that the `recent` patients will face this choice of arm."""
        self._model, self._costs = model, setting.costs
        self._fixed_chances = setting.shares * (SPREAD_EVENLY if pick_arms else 1.0)
        means, loadings, _ = joint = self._joint(recent)
        staked = _staked_leads(means, loadings, self._costs)
        if weights is not None:
            staked *= np.sqrt(weights).repeat(len(self._costs) - 1)[:, None]
        self._at_stake = staked.T @ staked
        if len(pending):
            left = self._covariance_after(pending)
            self._at_stake = left @ self._at_stake @ left
        teaching, own = self._parts(*joint).T[:2]
        # The two parts are put on one scale among the patients who are likely to be chosen.
        self._exchange = OWN_WEIGHT * _quantile(teaching, 0.8) / _quantile(own, 0.9)
        self.recent_worths: Floats = teaching + self._exchange * own

    def evaluate(self, x: Floats) -> AcquisitionValue:
        parts = self._parts(*self._joint(x[None])).tolist()[0]
        return AcquisitionValue(
            parts[_TEACHING] + self._exchange * parts[_OWN], parts[_LEAD], parts[_SPREAD], parts[_CHANCES:]
        )

    def worths(self, x: Floats) -> Floats:
        teaching, own = self._parts(*self._joint(x)).T[:2]
        return np.asarray(teaching + self._exchange * own)

    def _joint(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the joint posterior in one layout for all estimators, so that the loops compile once."""
        means, loadings, noise = (np.ascontiguousarray(part, float) for part in joint_of(self._model, x))
        # The compiled loops check no index.
        if not means.shape == loadings.shape[:-1] == noise.shape == (len(x), len(self._costs)):
            raise ValueError(
                f"the estimator's `joint_posterior` gave the shapes {means.shape}, {loadings.shape} and "
                f"{noise.shape}. Give each for {len(x)} patients by {len(self._costs)} arms."
            )
        return means, loadings, noise

    def _parts(self, means: Floats, loadings: Floats, noise: Floats) -> Floats:
        return _evaluate(means, loadings, noise, self._at_stake, self._costs, self._fixed_chances)

    def _covariance_after(self, pending: Data) -> Floats:
        """Return the factors' covariance once the pending outcomes are in, whatever they turn out to be."""
        _, loadings, noise = self._joint(pending.x)
        given = np.arange(len(pending)), pending.arm
        own = loadings[given]
        # A model without noise would leave nothing to invert.
        variances = noise[given] + 1e-6 * np.vecdot(own, own) + LEAST_VARIANCE
        return np.asarray(np.linalg.inv(np.eye(own.shape[1]) + (own.T / variances) @ own), dtype=float)


@compiled
def _contest(gaps: Floats, spreads: Floats, means: Floats, loadings: Floats, costs: Floats) -> int:
    """Return a patient's best arm, and fill in the spread s of its lead μ over each arm, and μ² / 2s²."""
    best = 0
    for arm in range(len(means)):
        if means[arm] - costs[arm] > means[best] - costs[best]:
            best = arm
    for arm in range(len(means)):
        variance = LEAST_VARIANCE
        for factor in range(loadings.shape[1]):
            variance += (loadings[arm, factor] - loadings[best, factor]) ** 2
        lead = (means[best] - costs[best]) - (means[arm] - costs[arm])
        gaps[arm], spreads[arm] = 0.5 * lead**2 / variance, np.sqrt(variance)
    return best


@compiled
def _doubt(gap: float) -> float:
    return float(np.exp(-gap)) + _LEAST_DOUBT


@compiled
def _staked_leads(means: Floats, loadings: Floats, costs: Floats) -> Floats:
    """Return a row for each patient and beaten arm: the lead's loadings, times the root of its stake."""
    patients, arms, factors = loadings.shape
    rows, gaps, spreads = np.empty((patients * (arms - 1), factors)), np.empty(arms), np.empty(arms)
    for patient in range(patients):
        best = _contest(gaps, spreads, means[patient], loadings[patient], costs)
        for beaten in range(arms - 1):
            arm = beaten + (beaten >= best)
            row, root = patient * (arms - 1) + beaten, np.sqrt(_doubt(gaps[arm]) / spreads[arm])
            for factor in range(factors):
                rows[row, factor] = root * (loadings[patient, best, factor] - loadings[patient, arm, factor])
    return rows


@compiled
def _evaluate(
    means: Floats, loadings: Floats, noise: Floats, at_stake: Floats, costs: Floats, fixed: Floats
) -> Floats:
    patients, arms, factors = loadings.shape
    parts, staked = (
        np.zeros((patients, _CHANCES + arms)),
        loadings.reshape(patients * arms, factors) @ at_stake,
    )
    gaps, spreads, teaching = np.empty(arms), np.empty(arms), np.empty(arms)
    free = max(1 - fixed.sum(), 0.0)
    for patient in range(patients):
        best = _contest(gaps, spreads, means[patient], loadings[patient], costs)
        rival = int(best == 0)
        for arm in range(arms):
            if arm != best:
                parts[patient, _OWN] += _doubt(gaps[arm]) * spreads[arm]
                rival = arm if gaps[arm] < gaps[rival] else rival
            removed, variance = 0.0, noise[patient, arm] + LEAST_VARIANCE
            for factor in range(factors):
                removed += staked[patient * arms + arm, factor] * loadings[patient, arm, factor]
                variance += loadings[patient, arm, factor] ** 2
            teaching[arm] = removed / variance
        parts[patient, _LEAD] = means[patient, max(best, rival)] - means[patient, min(best, rival)]
        parts[patient, _SPREAD] = spreads[rival]
        # The best arm is in contention for as long as its closest rival is.
        gaps[best] = gaps[rival]
        claims = (teaching**_KEENNESS + LEAST_VARIANCE) * np.exp(_CAUTION * (gaps[rival] - gaps))
        for arm in range(arms):
            chance = parts[patient, _CHANCES + arm] = fixed[arm] + free * claims[arm] / claims.sum()
            parts[patient, _TEACHING] += chance * teaching[arm]
    return parts


def _quantile(values: Floats, share: float) -> float:
    return float(np.sort(values)[int(share * len(values))])
