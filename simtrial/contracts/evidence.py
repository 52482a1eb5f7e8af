"""Show a policy all that it may know of the trial so far, as a view of the record."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from simtrial.contracts.estimator import Estimator, Model
from simtrial.data.record import Record
from simtrial.data.recorder import Recorder
from simtrial.data.sample import Data
from simtrial.data.unfinished import with_unfinished
from simtrial.stats.arrays import Floats

T = TypeVar("T")


class Evidence:
    """Evidence holds the outcomes that have arrived, the patients still awaited, and a model of them.

    A policy only reads it. Whoever drives the trial calls `enroll`, and later `observe` or `lose`, and sets
    the attributes below before each decision. Nothing is computed until it is read.
    """

    day: float = 0.0
    """This many days have passed since the trial began."""
    site: str = "site"
    """The present patient was screened at this site."""
    screened: int = 0
    """This many were screened before the present patient, the ineligible included."""
    spent: float = 0.0
    """The trial has cost this much before the present patient's screening."""
    followed_to: float | None = None
    """Times at risk and readings are known up to this day, if that is before `day`."""

    def __init__(self, estimator: Estimator, *, impute: bool = False) -> None:
        self._estimator, self._setting = estimator, estimator.setting
        self._impute = impute
        self._recorder = Recorder(
            len(self._setting.features), len(self._setting.arms), visits=len(self._setting.visits)
        )
        self._ended: set[int] = set()
        self._held: dict[str, tuple[object, Any]] = {}

    def enroll(
        self, x: Floats, arm: int, *, enroll_probability: float = 1.0, arm_probability: float | None = None
    ) -> int:
        """Record a randomization on `day`, and return the number by which to report that patient's ending."""
        chance = self._setting.shares[arm] if arm_probability is None else arm_probability
        patient = self._recorder.screen(self.day, np.array(x), enroll_probability=enroll_probability)
        return self._recorder.assign(self.day, patient, arm, chance)

    def observe(self, order: int, outcome: float, *, censored: bool = False) -> None:
        self._end(order, self._setting.sign * outcome, censored)
        self._recorder.release()

    def read(self, order: int, visit: int, value: float) -> None:
        """Record a patient's reading on `day`, at this position in `Setting.visits`."""
        if order in self._ended or not (
            0 <= order < self.randomized and 0 <= visit < len(self._setting.visits)
        ):
            raise KeyError(order)
        self._recorder.read(self.day, order, visit, value)

    def lose(self, order: int) -> None:
        """Record that nothing will be known of a patient's outcome."""
        self._end(order, None, False)

    @property
    def randomized(self) -> int:
        return self._recorder.randomized

    @property
    def outcomes_known(self) -> int:
        """Return how many outcomes have arrived. A censored time does not count."""
        return self._recorder.released.uncensored

    @property
    def data(self) -> Data:
        """Return the patients whose outcomes are known, in the order that those arrived. Read-only.

        With times to an event, those still at risk follow them, censored.
        """
        return self._recall("data", self._state(), self._known)

    @property
    def pending(self) -> Data:
        """Return the patients whose outcomes are still awaited, and NaN here."""
        record = self._released()
        order = record.awaited
        return record.data_of(order, np.full(len(order), np.nan), np.zeros(len(order), dtype=bool))

    @property
    def followed(self) -> Data:
        """Return all the randomized, in that order, with their readings so far and NaN for no outcome."""
        return self._released().followed(self._setting.outcome, self._now(), self._setting.sign)

    @property
    def model(self) -> Model:
        """Return the policy's estimator fitted to `data`, and to imputed `pending` outcomes if the study
        asks.
        """
        state = self._state()
        model = self._recall("model", state, lambda: self._estimator.fitted(self.data))
        if not (self._impute and (awaited := self._awaited()) and model is self._estimator):
            return model
        return self._recall("imputed", (state, self.randomized, awaited), self._fit_guesses)

    def _end(self, order: int, outcome: float | None, censored: bool) -> None:
        if order in self._ended or not 0 <= order < self.randomized:
            raise KeyError(order)
        self._ended.add(order)
        self._recorder.measure(self.day, order, outcome, censored)

    def _awaited(self) -> int:
        recorder = self._recorder
        return recorder.randomized - recorder.released.observed - recorder.lost

    def _state(self) -> object:
        """Return a value that changes whenever `data` does."""
        recorder, at_risk = self._recorder, self._setting.outcome.time_at_risk(self._now())
        observed = recorder.released.observed
        return observed if at_risk is None else (observed, recorder.randomized, recorder.lost, at_risk)

    def _now(self) -> float:
        return self.day if self.followed_to is None else self.followed_to

    def _released(self) -> Record:
        return self._recorder.released_record(self._now())

    def _recall(self, name: str, state: object, make: Callable[[], T]) -> T:
        if name not in self._held or self._held[name][0] != state:
            self._held[name] = state, make()
        return cast(T, self._held[name][1])

    def _known(self) -> Data:
        record, kind = self._released(), self._setting.outcome
        return with_unfinished(record.data(kind, self._now(), self._setting.sign), record, kind)

    def _fit_guesses(self) -> Model:
        record, pending = self._released(), self.pending
        known = record.data(self._setting.outcome, sign=self._setting.sign)
        guesses = self._estimator.means(pending.x)[np.arange(len(pending)), pending.arm]
        data = record.data_of(
            np.concatenate([known.order, pending.order]),
            np.concatenate([known.outcome, guesses]),
            np.concatenate([known.censored, pending.censored]),
        )
        # A copy, so that a guess is never mistaken for an outcome later on.
        return copy.deepcopy(self._estimator).fitted(replace(data, imputed=len(pending)))


def evidence_from(recorder: Recorder, estimator: Estimator, *, impute: bool) -> Evidence:
    """Return a view of a record that someone else writes. It shows the outcomes that they have released."""
    evidence = Evidence(estimator, impute=impute)
    evidence._recorder = recorder
    return evidence
