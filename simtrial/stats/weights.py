"""Inverse-probability weights."""

import math

import numpy as np

from simtrial.stats.arrays import Floats, Integers


def inverse_weights(*probabilities: Floats | float) -> Floats:
    """The weight of a patient who had to pass several draws, each with its chance given the earlier ones."""
    return np.asarray(1 / math.prod(probabilities), dtype=float)


def shares_within_strata(arm: Integers, strata: Integers | None = None) -> Floats:
    """For each patient, the share of their stratum that had their arm: the estimated propensity score."""
    strata = np.zeros_like(arm) if strata is None else strata
    cells = strata * (arm.max(initial=0) + 1) + arm
    return np.asarray(np.bincount(cells)[cells] / np.bincount(strata)[strata])


def effective_size(weights: Floats) -> float:
    """Kish's number of equal weights that would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))
