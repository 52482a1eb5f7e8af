"""An estimator turns outcomes into each arm's mean, with a spread."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from simtrial.contracts.component import Learner
from simtrial.contracts.early_readings import correction
from simtrial.contracts.setting import Setting
from simtrial.data.sample import Data
from simtrial.data.unfinished import DataWithUnfinished
from simtrial.stats.arrays import Floats

# Each correction for early readings costs a fresh fit, so it waits until the outcomes have grown this much.
_GROWTH = 1.25


class Prediction(NamedTuple):
    means: Floats
    """The means are patients by arms. The contrast of arm b with arm a is `means[:, b] - means[:, a]`."""
    spreads: Floats
    """The spread of the contrast of arm b with arm a is `spreads[:, a, b]`. It is infinite if unknown."""


class Joint(NamedTuple):
    """In this joint posterior, each mean's error is its `loadings` on shared standard normal factors.

    A model keeps the same factors from one call to the next, until it is fitted again. So the covariance of
    two means, from any two calls, is the dot product of their loadings.
    """

    means: Floats
    """The means are patients by arms."""
    loadings: Floats
    """The loadings are patients by arms by factors."""
    noise: Floats
    """This is the variance of one outcome about its true mean, patients by arms."""

    @classmethod
    def from_draws(cls, draws: Floats, noise: Floats | float) -> "Joint":
        """Build the joint posterior from an ensemble's draws, which are members by patients by arms."""
        means = draws.mean(axis=0)
        loadings = np.moveaxis(draws - means, 0, -1) / np.sqrt(len(draws) - 1)
        return cls(means, loadings, np.broadcast_to(noise, means.shape))


class Model(ABC):
    """A model predicts each arm's mean. As a rule, it gives a patient the arm with the best mean net of δ."""

    @abstractmethod
    def predict(self, x: Floats) -> Prediction:
        """Return means and spreads, never NaN, for a matrix of patients by features."""

    def means(self, x: Floats) -> Floats:
        """Return the means alone. Override this where they are cheaper: scoring asks for 10,000 at once."""
        return self.predict(x).means

    def joint_posterior(self, x: Floats) -> Joint | None:
        """Define this to tell what one patient's outcome would say of the others, as `frugal` needs."""
        return None


class Estimator(Learner, Model):
    """Inherit from this, declare options as annotated attributes, and define `fit` and `predict`."""

    family: ClassVar[str] = "estimators"
    default_width: ClassVar[float] = 1.96
    """An interval is the contrast ± width × spread."""
    gives_interval: ClassVar[bool] = True
    """This is false if the means only rank the arms, and the spreads say nothing."""
    handles_censoring: ClassVar[bool] = False
    """Set this if it reads `data.censored` and predicts restricted means. Otherwise it is given no times."""
    cubic_seconds: ClassVar[float] = 0.0
    """A fit to 1,000 patients an arm takes about this long, if the time grows with the cube of that number.
    """

    @abstractmethod
    def fit(self, data: Data) -> None:
        """Learn from `data`. A later call brings the same rows and more, so a fit may be incremental.

        With times to an event, the censored rows may have been followed further since.
        """

    def can_fit(self, data: Data) -> bool:
        """Say whether the data suffice.

        Until they do, `fit` is not called and every interval is unbounded.
        """
        return bool(np.bincount(data.arm, minlength=len(self.setting.arms)).min() >= 2)

    def unit_invariant(self) -> bool:
        """Say whether shifting and scaling the outcome does just the same to the predictions."""
        return False

    def fitted(self, data: Data) -> Model:
        """Return this estimator after `fit`, or the arms' plain averages while the data are too few.

        Where awaited or lost patients have readings, the outcomes are first corrected by what those teach.
        """
        if not self.can_fit(data):
            return ArmAverages(data, self.setting)
        corrected = vars(self).get("_corrected_outcomes", data.outcome[:0])[: len(data)]
        self.fit(_starting_with(corrected, data))
        if isinstance(data, DataWithUnfinished) and len(data) >= _GROWTH * len(corrected):
            self._refit_with_readings(data)
        return self

    def _refit_with_readings(self, data: DataWithUnfinished) -> None:
        if (found := correction(data, len(self.setting.arms))) is None:
            return
        own = np.arange(len(data)), data.arm
        means = np.asarray(self.means(data.x))[own] if self.gives_interval else None
        outcomes = found.applied(data, self.setting, means)
        # `fit` may count on seeing the same rows again, so it starts afresh.
        fresh = self.begin(self.setting, self._seed_of_trial)
        if fresh.can_fit(corrected := _starting_with(outcomes, data)):
            self.__setstate__(fresh.__getstate__())
            self.fit(corrected)
            self._corrected_outcomes = outcomes


def _starting_with(outcomes: Floats, data: Data) -> Data:
    if not len(outcomes) and not isinstance(data, DataWithUnfinished):
        return data
    outcomes = np.concatenate([outcomes, data.outcome[len(outcomes) :]])
    outcomes.setflags(write=False)
    return replace(data[:], outcome=outcomes, imputed=data.imputed)


class ArmAverages(Model):
    """The arms' plain averages stand in for an estimator that cannot yet be fitted."""

    def __init__(self, data: Data, setting: Setting) -> None:
        arms, recorded = len(setting.arms), replace(data, outcome=setting.sign * data.outcome)
        outcomes = setting.sign * setting.outcome.pseudo_observations(recorded, np.ones(len(data)))
        counts = np.bincount(data.arm, minlength=arms)
        totals = np.bincount(data.arm, weights=outcomes, minlength=arms)
        pooled = totals.sum() / max(len(data), 1)
        self._averages = np.where(counts > 0, totals / np.maximum(counts, 1), pooled)

    def predict(self, x: Floats) -> Prediction:
        arms = len(self._averages)
        return Prediction(np.tile(self._averages, (len(x), 1)), np.full((len(x), arms, arms), np.inf))
