"""Any scikit-learn regressor, with a spread from refitting it to bootstrap samples."""

import warnings
from functools import cache, cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, field_validator

from policies.estimators.incremental import IncrementalEstimator
from simtrial.contracts import Data, Floats, Prediction, Setting, suggest

__all__ = ["BootstrapEnsemble"]

_PROBE_SIZES = (10, 25, 50, 100, 250)


@cache
def _regressors() -> dict[str, type]:
    from sklearn.utils import all_estimators

    return dict(all_estimators(type_filter="regressor"))


class _Members(list[list[Any]]):
    """Fitted regressors, by arm. They never change, so copies of the estimator share them."""

    def __deepcopy__(self, memo: object) -> Self:
        return self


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
        self.begin(setting)._fewest_an_arm()

    def predict(self, x: Floats) -> Prediction:
        features = self.scaling.features(x)
        guesses = np.array([[member.predict(features).ravel() for member in arm] for arm in self._members])
        means, variances = guesses.mean(axis=1).T, guesses.var(axis=1, ddof=1).T
        if not np.isfinite(guesses).all():
            raise ValueError(
                f"the regressor {self.regressor} predicted NaN or infinity. Change its parameters."
            )
        spreads = self.scaling.outcome_unit * np.sqrt(variances[:, :, None] + variances[:, None, :])
        return Prediction(self.scaling.restore(means), spreads)

    def _calibrate(self, observed: Data) -> None:
        features, outcomes = self.scaling.features(observed.x), self.scaling.outcomes(observed.outcome)
        self._members = _Members()
        for arm in range(len(self.setting.arms)):
            rows = np.flatnonzero(observed.arm == arm)
            samples = self.rng.choice(rows, (self.members, len(rows)))
            seeds = self.rng.integers(2**31, size=self.members).tolist()
            pairs = zip(samples, seeds, strict=True)
            self._members.append([self._unfitted(seed).fit(features[s], outcomes[s]) for s, seed in pairs])

    def _extend(self, data: Data, first: int) -> None:
        """A regressor has no cheap update, so new rows wait for the next calibration."""

    def _fewest_an_arm(self) -> int:
        return self._least_workable_sample

    @cached_property
    def _least_workable_sample(self) -> int:
        """Found by trying, since it depends on the regressor: on its neighbours or folds, for instance."""
        rng = np.random.default_rng(0)
        for size in _PROBE_SIZES:
            x = rng.standard_normal((size, len(self.setting.features)))
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._unfitted(0).fit(x, x[:, 0] + rng.standard_normal(size)).predict(x)
            except Exception as error:
                failure = " ".join(str(error).split()).rstrip(".")
            else:
                return size
        raise ValueError(
            f"the regressor {self.regressor} cannot be fitted to standardized data: {failure}. "
            "Mend `parameters`, or choose another `regressor`."
        )

    def _unfitted(self, seed: int) -> Any:
        from sklearn.base import clone

        named = isinstance(self.regressor, str)
        regressor = _regressors()[self.regressor]() if named else clone(self.regressor)
        regressor.set_params(**self.parameters)
        seeded = [name for name in regressor.get_params() if name.endswith("random_state")]
        return regressor.set_params(**dict.fromkeys(seeded, seed))
