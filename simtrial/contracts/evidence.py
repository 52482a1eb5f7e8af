"""All that a policy may know of the trial so far."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from simtrial.contracts.estimator import Estimator, Model
from simtrial.data.sample import Data
from simtrial.stats.arrays import Flags, Floats, Integers

T = TypeVar("T")
Columns = dict[str, Any]


class Evidence:
    """The outcomes that have arrived, the patients still awaited, and a model of them.

    A policy only reads it. Whoever drives the trial calls `enroll`, and later `observe` or `lose`, and sets
    the attributes below before each decision. Nothing is computed until it is read.
    """

    day: float = 0.0
    """Days since the trial began."""
    site: str = "site"
    """Where this patient was screened."""
    screened: int = 0
    """How many were screened before this patient, the ineligible included."""
    spent: float = 0.0
    """What the trial has cost before this patient's screening."""
    followed_to: float | None = None
    """The day up to which times at risk are known, if that is before `day`."""

    def __init__(self, estimator: Estimator, *, impute: bool = False) -> None:
        self.randomized = 0
        self._estimator, self._setting = estimator, estimator.setting
        self._impute = impute
        self._shares: list[float] = self._setting.shares.tolist()
        on_entry = {
            "order": np.empty(0, dtype=np.int64),
            "x": np.empty((0, len(self._setting.features))),
            "arm": np.empty(0, dtype=np.int64),
            "enroll_probability": np.empty(0),
            "arm_probability": np.empty(0),
        }
        self._enrolled = _Rows(**on_entry, day=np.empty(0))
        self._known = _Rows(**on_entry, outcome=np.empty(0), censored=np.empty(0, dtype=bool))
        self._awaited: dict[int, tuple[object, ...]] = {}
        self._complete = 0
        self._held: dict[str, tuple[object, Any]] = {}

    def enroll(
        self, x: Floats, arm: int, *, enroll_probability: float = 1.0, arm_probability: float | None = None
    ) -> int:
        """Record a randomization on `day`, and return the number by which to report that patient's ending."""
        order, chance = self.randomized, self._shares[arm] if arm_probability is None else arm_probability
        self._awaited[order] = row = (order, np.asarray(x).tolist(), arm, enroll_probability, chance)
        self._enrolled.added += row
        self._enrolled.added.append(self.day)
        self.randomized = order + 1
        return order

    def observe(self, order: int, outcome: float, *, censored: bool = False) -> None:
        self._known.added += (*self._awaited.pop(order), outcome, censored)
        self._complete += not censored

    def lose(self, order: int) -> None:
        """Record that nothing will be known of a patient's outcome."""
        del self._awaited[order]

    @property
    def outcomes_known(self) -> int:
        """A censored time does not count."""
        return self._complete

    @property
    def data(self) -> Data:
        """The patients whose outcomes are known, in the order that those arrived. Read-only.

        With times to an event, those still at risk follow them, censored.
        """
        return self._recall("data", self._state(), self._gather)

    @property
    def pending(self) -> Data:
        """The patients whose outcomes are still awaited, and NaN here."""
        order = np.fromiter(self._awaited, np.int64)
        return Data(**self._columns(order, np.full(len(order), np.nan), np.zeros(len(order), dtype=bool)))

    @property
    def model(self) -> Model:
        """The policy's estimator fitted to `data`, and to imputed `pending` outcomes if the study asks."""
        state = self._state()
        model = self._recall("model", state, lambda: self._estimator.fitted(self.data))
        if not (self._impute and self._awaited and model is self._estimator):
            return model
        return self._recall("imputed", (state, self.randomized, len(self._awaited)), self._fit_guesses)

    def _state(self) -> object:
        """Changes whenever `data` does."""
        if self._setting.outcome.censors:
            return len(self._known), self.randomized, len(self._awaited), self._now()
        return len(self._known)

    def _now(self) -> float:
        return self.day if self.followed_to is None else self.followed_to

    def _recall(self, name: str, state: object, make: Callable[[], T]) -> T:
        if name not in self._held or self._held[name][0] != state:
            self._held[name] = state, make()
        return cast(T, self._held[name][1])

    def _gather(self) -> Data:
        if not self._setting.outcome.censors:
            return Data(**self._known.columns())
        order = np.fromiter(self._awaited, np.int64)
        times = (self._now() - self._enrolled.columns()["day"][order]) / self._setting.outcome.unit_days
        order, times = order[times > 0], times[times > 0]
        return self._followed_by(self._columns(order, self._setting.sign * times, np.ones(len(order), bool)))

    def _fit_guesses(self) -> Model:
        pending = self.pending
        guesses = self._estimator.means(pending.x)[np.arange(len(pending)), pending.arm]
        data = self._followed_by(self._columns(pending.order, guesses, pending.censored))
        # A copy, so that a guess is never mistaken for an outcome later on.
        return copy.deepcopy(self._estimator).fitted(replace(data, imputed=len(pending)))

    def _followed_by(self, more: Columns) -> Data:
        joined = {name: np.concatenate([cells, more[name]]) for name, cells in self._known.columns().items()}
        return Data(**_read_only(joined, None))

    def _columns(self, order: Integers, outcome: Floats, censored: Flags) -> Columns:
        enrolled = {name: cells[order] for name, cells in self._enrolled.columns().items() if name != "day"}
        return enrolled | {"outcome": outcome, "censored": censored}


class _Rows:
    """Columns that grow. Rows wait end to end in `added`, so that a policy which never looks costs little."""

    def __init__(self, **empty: Any) -> None:
        self.added: list[Any] = []
        self._arrays, self._count = empty, 0
        self._views: Columns = _read_only(empty, 0)

    def __len__(self) -> int:
        return self._count + len(self.added) // len(self._arrays)

    def columns(self) -> Columns:
        if self.added:
            first, count, width = self._count, len(self), len(self._arrays)
            for position, (name, array) in enumerate(self._arrays.items()):
                if count > len(array):
                    array = self._arrays[name] = np.resize(array, (2 * count, *array.shape[1:]))
                array[first:count] = self.added[position::width]
            self.added, self._count, self._views = [], count, _read_only(self._arrays, count)
        return self._views


def _read_only(arrays: Columns, rows: int | None) -> Columns:
    views = {name: array[:rows] for name, array in arrays.items()}
    for view in views.values():
        view.setflags(write=False)
    return views
