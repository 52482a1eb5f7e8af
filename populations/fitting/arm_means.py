"""The arms' means that a pilot leaves open when its outcome is made of events, however few."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr

from populations.fitting.glm import root_of
from simtrial.contracts import Floats, Integers


@dataclass(frozen=True)
class EventCounts:
    """Each mean has Jeffreys' posterior: a beta between `low` and `high`, or a gamma if there is no `high`.

    The sample size in it is the effective one, which gives the mean its estimated variance. So adjustment
    for covariates narrows the posterior, and overdispersion widens it.
    """

    patients: Floats | Integers
    """By arm. One who was censored counts in part."""
    low: float
    high: float
    event_size: float = 1.0
    """What one event adds to a patient's outcome, as a share of the range if that is finite."""

    def posterior_means(self, means: Floats, covariance: Floats, scores: Floats) -> Floats:
        """Turn independent standard normal `scores` into a draw, which a normal copula correlates."""
        is_bounded = np.isfinite(self.high)
        width = self.high - self.low if is_bounded else 1.0
        share = ((means - self.low) / width).clip(0, 1 if is_bounded else None)
        # Both variances get one more event's worth, so that their ratio exists for an arm without any.
        one_event = self.event_size / self.patients
        covariance = covariance / width**2 + np.diag(one_event**2)
        variances = covariance.diagonal()
        size = ((share * (1 - share) if is_bounded else share) + one_event) / variances
        ranks = ndtr(root_of(covariance / np.sqrt(np.outer(variances, variances))) @ scores)
        if is_bounded:
            return np.asarray(
                self.low + width * betaincinv(size * share + 0.5, size * (1 - share) + 0.5, ranks)
            )
        return np.asarray(self.low + gammaincinv(size * share + 0.5, ranks) / size)
