"""Fits an estimator to one trial's data, and holds every answer to the contract."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from simtrial.contracts import Data, Model, Policy, Prediction
from simtrial.contracts.validation import InvalidAnswer, check_predictions
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import known_outcomes
from simtrial.protocol.plan import Plan
from simtrial.testing.families.learners import columns_of, contents, shortage_in
from simtrial.testing.invariants import (
    Violation,
    crash,
    during,
    has_nan,
    options_of,
    plan_of,
    require_options,
)
from simtrial.testing.isolation import isolated
from simtrial.testing.strategies import EVERYONE, Table, horizon_of

NEW_PATIENTS = 30


class Fitting:
    """Holds an estimator, one conventional trial's data, and new patients whose true means are known."""

    def __init__(self, plan: Plan, replicate: int = 0) -> None:
        (policy,) = plan.study.policies.values()
        trial = conduct(plan, Policy.model_validate(EVERYONE), replicate, None)
        self.setting, self.data = plan.setting, known_outcomes(trial)
        later = next(trial.source.arriving(None))
        self.x, self.truth = later.x[-NEW_PATIENTS:], plan.setting.sign * later.means[-NEW_PATIENTS:]
        with during("starting"):
            self.estimator = policy.estimator.begin(plan.setting, replicate)
        self.model: Model = self.estimator
        self._options, self._given = options_of(self.estimator), self.data[:0]

    @property
    def horizon(self) -> float:
        horizon = horizon_of(self.setting)
        assert horizon is not None
        return horizon

    def fit(self, data: Data) -> Prediction:
        """Fit the estimator to `data`, and return its predictions for the new patients."""
        self._given = data = copy.deepcopy(data)
        for column in columns_of(data):
            column.flags.writeable = False
        before = contents(data)
        with self.asking():
            self.model = self.estimator.fitted(data)
            for count in (NEW_PATIENTS, 1):
                check_predictions(self.model, self.x[:count], len(self.setting.arms))
            means, spreads = self.model.predict(self.x)
        if contents(data) != before:
            raise Violation("`fit` changed its data.", "inputs-unchanged")
        require_options(self.estimator, self._options)
        return Prediction(np.array(means, dtype=float), np.array(spreads, dtype=float))

    def grow(self, first: int | None = None) -> Prediction:
        """Fit to all the data, and on the way to `first` rows, to twice that, and so on."""
        rows = len(self.data) // 2 if first is None else first
        while 0 < rows < len(self.data):
            self.fit(self.data[:rows])
            rows *= 2
        return self.fit(self.data)

    def known_after(self, rows: int, share: float) -> Data:
        """Return the first patients' times to an event, censored at a share of the horizon."""
        data, sign = self.data[:rows], self.setting.sign
        times, limit = sign * data.outcome, share * self.horizon
        return replace(
            data, outcome=sign * np.minimum(times, limit), censored=data.censored | (times > limit)
        )

    def impute(self, count: int) -> None:
        """Fit a copy to guesses for the last `count` patients, as `pending = "impute"` does."""
        known = self.data[: len(self.data) - count]
        self.fit(known)
        if self.model is self.estimator:
            with self.asking():
                twin = copy.copy(self)
                twin.estimator = copy.deepcopy(self.estimator)
                guesses = np.asarray(self.model.means(self.data.x))[np.arange(len(self.data)), self.data.arm]
            outcome = np.concatenate([known.outcome, guesses[len(known) :]])
            twin.fit(replace(self.data, outcome=outcome, imputed=count))

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Turn any exception in the block into a Violation of the invariant that best explains it."""
        try:
            yield
        except Exception as error:
            known, shortage = shortage_in(self._given, self.setting.arms)
            violation = crash(error, f"a fit ({known})")
            is_misshapen = isinstance(error, InvalidAnswer) and not has_nan(error)
            violation.invariant = violation.invariant or ("valid-predictions" if is_misshapen else shortage)
            if len(self.setting.arms) > 2 and violation.invariant != "inputs-unchanged":
                violation.invariant = "several-arms"
            raise violation from None


@contextmanager
def fitting(table: Table, replicate: int = 0) -> Iterator[Fitting]:
    with isolated(table):
        yield Fitting(plan_of(table), replicate)
