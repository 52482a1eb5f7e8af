"""fEVI gives the arm whose outcome is expected to do most for the patients who come after the trial.

Alban, Chick and Zoumpoulis, "Learning Personalized Treatment Strategies with Predictive and Prognostic
Covariates in Adaptive Clinical Trials".
"""

from collections.abc import Callable

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from policies.posterior_policy import LEAST_VARIANCE, ArmPicker, joint_of, tied_for_most
from simtrial.contracts import Data, Evidence, Floats, Joint, Model

__all__ = ["Fevi"]

# Beyond this many deviations a change of arm is as good as impossible, and the normal tail underflows.
_FARTHEST = 30.0
# Patients are valued in blocks of about this many numbers, which stay in the processor's cache.
_AT_ONCE = 50_000


class Fevi(ArmPicker):
    """Give the arm whose outcome most raises the expected best mean of future patients."""

    future_patients: int = Field(200, ge=1, le=300)
    """How many of the last patients screened stand for those who come after the trial."""

    def start(self) -> None:
        super().start()
        self._latest: tuple[Model, Data, KnowledgeGradient] | None = None

    def _valuation(self, model: Model) -> Callable[[Joint], Floats]:
        return self._future(model).best_gains

    def _arm_chances(self, patient: Joint, model: Model, evidence: Evidence) -> list[float]:
        # A model is refitted in place when the data change, as times at risk do between outcomes.
        if self._latest is None or self._latest[0] is not model or self._latest[1] is not evidence.data:
            self._latest = model, evidence.data, self._future(model)
        return self._floored(tied_for_most(self._latest[2].gains(patient)[0]))

    def _future(self, model: Model) -> "KnowledgeGradient":
        return KnowledgeGradient(joint_of(model, self._pacing.recent[-self.future_patients :]), self._costs)


class KnowledgeGradient:
    """The knowledge gradient is what one outcome is expected to add to future patients' best mean."""

    def __init__(self, patients: Joint, costs: Floats) -> None:
        # Arms come first, and are taken against the control: what moves them all alike changes no choice.
        net, loadings = (patients.means - costs).T, patients.loadings.transpose(1, 2, 0)
        self._contrasts, self._loadings = net[1:] - net[0], loadings[1:] - loadings[0]

    def gains(self, patients: Joint) -> Floats:
        """Return each outcome's expected gain in a future patient's best mean, as patients by arms."""
        variances = np.vecdot(patients.loadings, patients.loadings) + patients.noise + LEAST_VARIANCE
        # How far the factors move, for an outcome one predictive deviation above its mean.
        moves = (patients.loadings / np.sqrt(variances)[:, :, None]).reshape(variances.size, -1)
        step = _AT_ONCE // self._contrasts.size + 1
        gains = [
            _expected_improvement(
                self._contrasts[:, None], moves[first : first + step] @ self._loadings
            ).mean(axis=1)
            for first in range(0, len(moves), step)
        ]
        return np.concatenate(gains).reshape(variances.shape)

    def best_gains(self, patients: Joint) -> Floats:
        return np.asarray(self.gains(patients).max(axis=1))


def _expected_improvement(heights: Floats, slopes: Floats) -> Floats:
    """Return E max(0, heights + slopes·Z) − max(0, heights) along the first axis, for Z ~ N(0, 1).

    Where the highest line gives way to a steeper one at z, that adds their difference in slope × loss(z).
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if len(heights) == 1:
            return np.asarray(np.abs(slopes[0]) * _normal_loss(heights[0] / slopes[0]))
        heights, slopes = (np.concatenate([np.zeros_like(each[:1]), each]) for each in (heights, slopes))
        rise = np.zeros(slopes.shape[1:])
        for arm in range(1, len(heights)):
            # This line is highest after it has passed all the flatter ones, until a steeper one passes it.
            steeper_by, lower_by = slopes[arm] - slopes, heights - heights[arm]
            crossings = lower_by / steeper_by
            start = np.where(steeper_by > 0, crossings, -np.inf).max(axis=0)
            end = np.where(steeper_by < 0, crossings, np.inf).min(axis=0)
            # Of parallel lines only the highest counts, and of identical ones only the first.
            hidden = (steeper_by == 0) & np.concatenate([lower_by[:arm] >= 0, lower_by[arm:] > 0])
            is_ever_highest = (start < end) & ~hidden.any(axis=0)
            rise += is_ever_highest * slopes[arm] * (_normal_loss(start) - _normal_loss(end))
    return np.maximum(rise, 0.0)


def _normal_loss(z: Floats) -> Floats:
    """Return E max(Z − |z|, 0). NaN, from two identical lines, counts as infinitely far."""
    distance = np.fmin(np.abs(z), _FARTHEST)
    return np.asarray(np.exp(-0.5 * distance**2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance))
