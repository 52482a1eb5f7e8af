"""Turn a patient's worth into a chance of an offer, at a set screening effort."""

from bisect import bisect_left, bisect_right
from collections import deque
from typing import NamedTuple, Self

import numpy as np

from simtrial.contracts import Evidence, Floats

BY_LOT = 0.38
"""This share of offers ignores worth. They carry the average effect, and correct a wrong model."""

_RECENT = 300
"""This many of the last patients screened stand for the population."""
_GROWTH = 1.2
"""The ranking is renewed when the trial has grown by this factor."""
_REPAYMENT = 60
"""Screening that is behind its target, as after the run-in, is made up over about this many offers."""
_AIM = 0.98
"""Pacing aims a shade under its target, so that later patients do not make up the whole run-in."""
_FARTHEST = 2.0
"""A wild value or a rare level counts as at most this many standard deviations from the centroid."""
_TIE = 1e-7
"""Worths within this share of each other are equal."""


class _Centroid(NamedTuple):
    """Patients far from the covariates' centroid have the most leverage, whatever the outcomes will be."""

    centres: Floats
    units: Floats
    randomized: int

    @classmethod
    def of(cls, x: Floats, randomized: int) -> Self:
        return cls(x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf), randomized)

    def distances(self, x: Floats) -> Floats:
        return np.asarray(np.minimum(np.abs(x - self.centres) / self.units, _FARTHEST).sum(axis=-1))


class Pacing:
    """Pacing offers places to the patients of most worth, so that `screen_ratio` are screened an offer.

    For each patient, call `meet` and then `chance`. In between, if `is_stale`, `rank` the worths of `recent`.
    """

    def __init__(self, screen_ratio: float, by_lot: float = BY_LOT) -> None:
        self._target = 1 + _AIM * (screen_ratio - 1)
        self._least_chance = by_lot / screen_ratio
        self._recent: deque[Floats] = deque(maxlen=_RECENT)
        self._worths: list[float] = []
        self._ranked_at = 0
        self._centroid: _Centroid | None = None
        self._screenings_owed = 0.0

    def meet(self, x: Floats) -> None:
        self._recent.append(x.copy())

    @property
    def recent(self) -> Floats:
        """Return the features of the last patients screened, a row each."""
        return np.array(self._recent)

    def is_stale(self, evidence: Evidence) -> bool:
        return _progress(evidence) >= _GROWTH * self._ranked_at

    def rank(self, worths: Floats, evidence: Evidence) -> None:
        """Take the worths of `recent`. Until the next call, newcomers must be valued by the same model."""
        self._worths = np.sort(worths).tolist()
        self._ranked_at = _progress(evidence)

    def chance(self, worth: float) -> float:
        """Return the probability of an offer to a patient of this worth."""
        offer_rate = self._offer_rate()
        if offer_rate == 1:
            return self._counted(1.0)
        by_lot = min(self._least_chance, offer_rate)
        chosen = self._chance_among_best(worth, share=(offer_rate - by_lot) / (1 - by_lot))
        return self._counted(1 - (1 - by_lot) * (1 - chosen))

    def chance_without_model(self, evidence: Evidence, run_in: int) -> float:
        """Admit everyone until `run_in` are randomized, then the least typical until outcomes come."""
        if evidence.randomized < max(run_in, evidence.outcomes_known + 1):
            return self._counted(1.0)
        if self._centroid is None or evidence.randomized >= _GROWTH * self._centroid.randomized:
            self._centroid = _Centroid.of(recent := self.recent, evidence.randomized)
            self._worths = np.sort(self._centroid.distances(recent)).tolist()
        return self.chance(float(self._centroid.distances(self._recent[-1])))

    def _offer_rate(self) -> float:
        return 1 / max(self._target + self._screenings_owed / _REPAYMENT, 1.0)

    def _counted(self, chance: float) -> float:
        # Chances are counted, not enrollments: neither the engine's coin nor consent moves the threshold.
        self._screenings_owed += self._target * chance - 1
        return chance

    def _chance_among_best(self, worth: float, share: float) -> float:
        """Return the chance of being in the best `share`. Patients who tie share the places left."""
        up_to = bisect_right(self._worths, worth + _TIE * abs(worth))
        equal = up_to - bisect_left(self._worths, worth - _TIE * abs(worth)) + 1
        places_left = share * (len(self._worths) + 1) - (len(self._worths) - up_to)
        return min(max(places_left / equal, 0.0), 1.0)


def _progress(evidence: Evidence) -> int:
    return evidence.randomized + evidence.outcomes_known
