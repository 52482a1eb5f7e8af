"""Value what one more patient would do for both parts of a two-stage rule: docs/background/two-stages.md."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from policies.acquisition import AcquisitionFunction, AcquisitionValue
from simtrial.contracts import Data, Estimator, Evidence, Floats, Integers, Logit, Setting
from simtrial.contracts.second_part import SecondPart, second_setting
from simtrial.stats.glm import fit_glm

PENALTY = 4.0
"""The ridge penalty on each standardized covariate, in the forecast of a patient's course."""
_SIDES = np.array([-1.0, 1.0])
"""A patient's readings are supposed to fall this many standard deviations from their forecast."""


class Forecast:
    """On each first arm, the chance of a second randomization and the readings that would come with it."""

    def __init__(self, followed: Data, part: SecondPart, setting: Setting) -> None:
        after, arms = setting.second_stage.after, len(setting.arms)
        seen = followed[~np.isnan(followed.readings[:, after])]
        self._centres, self._units = (
            seen.x.mean(axis=0),
            np.where(np.ptp(seen.x, axis=0), seen.x.std(axis=0), np.inf),
        )
        terms, is_again = self._terms(seen.x), seen.second_arm >= 0
        readings = part.features(seen.x, seen.arm, seen.readings)[:, -after - 1 :]
        penalty = np.append(1e-3, np.full(seen.x.shape[1], PENALTY))
        self._odds, self._slopes = np.zeros((arms, len(penalty))), np.zeros((arms, len(penalty), after + 1))
        spreads = np.zeros((arms, after + 1))
        for arm in np.unique(seen.arm).tolist():
            own = seen.arm == arm
            self._odds[arm] = fit_glm(terms[own], 1.0 * is_again[own], Logit(), penalty=penalty).coefficients
            if (own := own & is_again).any():
                gram = terms[own].T @ terms[own] + np.diag(penalty)
                self._slopes[arm] = np.linalg.solve(gram, terms[own].T @ readings[own])
                spreads[arm] = (readings[own] - terms[own] @ self._slopes[arm]).std(axis=0)
        first, sides = np.arange(arms).repeat(len(_SIDES)), np.tile(_SIDES, arms)[:, None]
        at_zero = part.features(np.zeros((len(first), seen.x.shape[1])), first, sides * spreads[first])
        self._offsets = at_zero.reshape(arms, len(_SIDES), -1)

    def courses(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the chances, patients by first arms, and the second part's features at each of `_SIDES`."""
        terms, features = self._terms(x), self._offsets[None].repeat(len(x), axis=0)
        features[..., : x.shape[1]] = x[:, None, None]
        features[..., -self._slopes.shape[2] :] += (terms @ self._slopes).swapaxes(0, 1)[:, :, None]
        return expit(terms @ self._odds.T), features

    def _terms(self, x: Floats) -> Floats:
        terms = np.ones((len(x), x.shape[1] + 1))
        terms[:, 1:] = (x - self._centres) / self._units
        return terms


class BothParts:
    """A patient's worth to the first part, plus their chance of reaching the second times their worth to it.

    Both are in units of regret, since the second part's stakes are those of the recent patients on their best
    first arm, each as far as they are likely to be randomized again.
    """

    def __init__(
        self,
        first: AcquisitionFunction,
        part: SecondPart,
        recent: Floats,
        evidence: Evidence,
        best: Integers,
        setting: Setting,
    ) -> None:
        self._first, self._weights = first, setting.shares.repeat(len(_SIDES)) / len(_SIDES)
        self._forecast = Forecast(evidence.followed, part, setting)
        (chances, features), rows = self._forecast.courses(recent), np.arange(len(recent))
        self._second = AcquisitionFunction(
            part.model,
            features[rows, best, rows % len(_SIDES)],
            part.data_of(evidence.pending),
            second_setting(setting),
            pick_arms=False,
            weights=chances[rows, best],
        )
        self.recent_worths: Floats = first.recent_worths + self._later_worths(recent)

    def evaluate(self, x: Floats) -> AcquisitionValue:
        value = self._first.evaluate(x)
        return value._replace(worth=value.worth + self._later_worths(x[None]).item())

    def _later_worths(self, x: Floats) -> Floats:
        chances, features = self._forecast.courses(x)
        worths = self._second.worths(features.reshape(-1, features.shape[-1])).reshape(len(x), -1)
        return np.asarray((worths * chances.repeat(len(_SIDES), axis=1)) @ self._weights)


class TwoStageRanking:
    """It keeps the two models behind a ranking, and fits them backwards."""

    def __init__(self, estimator: Estimator, *, pick_arms: bool) -> None:
        """`estimator` is unfitted, and has begun in the trial's own setting."""
        self._first, self._setting, self._pick_arms = estimator, estimator.setting, pick_arms
        self._second = estimator.begin(second_setting(self._setting), int(estimator.rng.integers(2**31 - 2)))
        self._rng, self._moved = estimator.rng.spawn(1)[0], np.empty(0)

    def renewed(self, recent: Floats, evidence: Evidence) -> AcquisitionFunction | BothParts | None:
        """Return None until the first part can be fitted, and value by that alone until the second can."""
        data, setting = evidence.data, self._setting
        part = SecondPart(self._second, data, setting)
        # A fit may count on seeing the same rows again, so an outcome is moved only once.
        self._moved = np.append(self._moved, part.as_if_followed(data[len(self._moved) :], self._rng).outcome)
        if self._first.fitted(replace(data, outcome=self._moved.copy())) is not self._first:
            return None
        first = AcquisitionFunction(self._first, recent, evidence.pending, setting, pick_arms=self._pick_arms)
        if part.model is not self._second:
            return first
        best = (self._first.means(recent) - setting.costs).argmax(axis=1)
        return BothParts(first, part, recent, evidence, best, setting)
