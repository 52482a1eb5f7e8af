"""Give any scikit-learn regressor a standard error, by refitting it to bootstrap samples."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Annotated, Any, Self

import joblib
import numpy as np
from pydantic import Field, PlainSerializer, field_validator

from policies.estimators.forest import FEW_PATIENTS, FlattenedForest
from policies.estimators.incremental import IncrementalEstimator
from policies.estimators.independent_arms import contrast_spreads, separate_factors
from simtrial.contracts import Data, Floats, Integers, Joint, Prediction, Setting, suggest

__all__ = ["BootstrapEnsemble"]

_PROBE_SIZES = (10, 25, 50, 100, 250)

# There is one global generator, and a cluster's worker may run trials on several threads.
_GLOBAL_GENERATOR = threading.RLock()


@cache
def _regressors() -> dict[str, type]:
    from sklearn.utils import all_estimators

    return dict(all_estimators(type_filter="regressor"))


class _Members:
    """An arm's members are regressors fitted to bootstrap samples. Copies of the estimator share them."""

    def __init__(
        self, unfitted: Callable[[int], Any], x: Floats, outcomes: Floats, samples: Integers, seeds: list[int]
    ) -> None:
        self._x, self._outcomes, self._samples, self._seed = x, outcomes, samples, seeds[0]
        self._regressors = []
        for rows, seed in zip(samples, seeds, strict=True):
            with _global_seed(seed):
                self._regressors.append(unfitted(seed).fit(x[rows], outcomes[rows]))

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def predictions(self, x: Floats) -> Floats:
        """Return the predictions, as members by patients."""
        if len(x) <= FEW_PATIENTS and self._forest:
            return self._forest.predict(x)
        with _global_seed(self._seed):
            return np.array([regressor.predict(x).ravel() for regressor in self._regressors])

    @cached_property
    def residuals(self) -> Floats:
        """Return each outcome's out-of-bag residual, or its residual from all members if all saw it."""
        unseen = np.ones(self._samples.shape, dtype=bool)
        np.put_along_axis(unseen, self._samples, False, axis=1)
        unseen |= ~unseen.any(axis=0)
        return np.asarray(self._outcomes - self.predictions(self._x).mean(axis=0, where=unseen))

    @cached_property
    def _forest(self) -> FlattenedForest | None:
        return FlattenedForest.of(self._regressors)


class BootstrapEnsemble(IncrementalEstimator):
    """A scikit-learn regressor for each arm, averaged over bootstrap samples whose scatter is the spread."""

    regressor: Annotated[Any, PlainSerializer(str, when_used="json")] = "DecisionTreeRegressor"
    """The name of a regressor class in scikit-learn. From Python, any unfitted regressor too."""
    parameters: dict[str, Any] = {}
    """The regressor's parameters, as in `{ min_samples_leaf = 10 }`. Its `random_state` is set for you."""
    members: int = Field(20, ge=2, le=1000)
    """Bootstrap samples an arm. All are refitted whenever the trial has grown by a quarter."""

    @field_validator("regressor")
    @classmethod
    def _is_regressor(cls, value: Any) -> Any:
        if isinstance(value, str):
            name = value.rpartition(".")[2] if value.startswith("sklearn.") else value
            if name not in _regressors():
                raise ValueError(f"scikit-learn has no regressor {value!r}. {suggest(name, _regressors())}")
            return name
        from sklearn.base import BaseEstimator, is_regressor

        if not (isinstance(value, BaseEstimator) and is_regressor(value)):
            raise ValueError(f'{value!r} is no regressor. Give a name such as "Ridge", or an instance.')
        return value

    def check(self, setting: Setting) -> None:
        probe = self.begin(setting)
        size = probe._fewest_an_arm()
        if not np.allclose(probe._try_out(size), probe._try_out(size), equal_nan=True):
            raise ValueError(
                f"the regressor {self.regressor} gave two answers from one seed, so no trial could be "
                "repeated. Give it a `random_state` parameter, and take all its random draws from that."
            )

    def predict(self, x: Floats) -> Prediction:
        predictions = self._predictions(x)
        spreads = self.scaling.outcome_unit * contrast_spreads(predictions.var(axis=1, ddof=1).T)
        return Prediction(self.scaling.restore(predictions.mean(axis=1).T), spreads)

    def joint_posterior(self, x: Floats) -> Joint:
        predictions, unit = self._predictions(x), self.scaling.outcome_unit
        means = predictions.mean(axis=1)
        loadings = (predictions - means[:, None]).transpose(0, 2, 1) * (unit / np.sqrt(self.members - 1))
        residuals = np.concatenate([arm.residuals for arm in self._members])
        noise = np.full(means.T.shape, unit**2 * (residuals @ residuals) / len(residuals))
        return Joint(self.scaling.restore(means.T), separate_factors(loadings), noise)

    def _predictions(self, x: Floats) -> Floats:
        """Return the predictions, as arms by members by patients."""
        features = self.scaling.features(x)
        predictions = np.array([arm.predictions(features) for arm in self._members])
        if not np.isfinite(predictions).all():
            raise ValueError(
                f"the regressor {self.regressor} predicted NaN or infinity. Change its parameters."
            )
        return predictions

    def _calibrate(self, observed: Data) -> None:
        features, outcomes = self.scaling.features(observed.x), self.scaling.outcomes(observed.outcome)
        self._members: list[_Members] = []
        for arm in range(len(self.setting.arms)):
            rows = np.flatnonzero(observed.arm == arm)
            samples = self.rng.choice(len(rows), (self.members, len(rows)))
            seeds = self.rng.integers(2**31, size=self.members).tolist()
            self._members.append(_Members(self._unfitted, features[rows], outcomes[rows], samples, seeds))

    def _extend(self, data: Data, first: int) -> None:
        """Leave new rows to the next calibration, since a regressor has no cheap update."""

    def _fewest_an_arm(self) -> int:
        return self._least_workable_sample

    @cached_property
    def _least_workable_sample(self) -> int:
        """Find by trial the least sample that the regressor can fit, given its neighbours or folds."""
        for size in _PROBE_SIZES:
            try:
                self._try_out(size)
            except Exception as error:
                failure = " ".join(str(error).split()).rstrip(".")
            else:
                return size
        raise ValueError(
            f"the regressor {self.regressor} cannot be fitted to standardized data: {failure}. "
            "Mend `parameters`, or choose another `regressor`."
        )

    def _try_out(self, size: int) -> Floats:
        """Return the regressor's predictions after a fit to made-up patients."""
        rng = np.random.default_rng(0)
        x, new = rng.standard_normal((2, size, len(self.setting.features)))
        with warnings.catch_warnings(action="ignore"), _global_seed(0):
            return np.asarray(self._unfitted(0).fit(x, x[:, 0] + rng.standard_normal(size)).predict(new))

    def _unfitted(self, seed: int) -> Any:
        from sklearn.base import clone

        named = isinstance(self.regressor, str)
        regressor = _regressors()[self.regressor]() if named else clone(self.regressor)
        # Or an estimator among the parameters would be shared by all the members.
        regressor.set_params(**clone(self.parameters, safe=False))
        states = [name for name in regressor.get_params() if name.endswith("random_state")]
        return regressor.set_params(**dict.fromkeys(states, seed))


@contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Seed NumPy's global generator, on which a shuffling splitter or a candidate in a grid draws.

    It is afterwards put back. `n_jobs` is overruled, since other processes have their own.
    """
    with _GLOBAL_GENERATOR, joblib.parallel_config("sequential"):
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002
