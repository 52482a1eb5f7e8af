"""Means over replicates, with their 95% intervals."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from simtrial.contracts import Floats
from simtrial.results.columns import Z_95


class Span(NamedTuple):
    """An estimate with its 95% interval, whose ends are NaN where it is unknown."""

    estimate: float
    low: float = np.nan
    high: float = np.nan
    is_open_below: bool = False
    """The interval runs on past the first checkpoint, which gave `low`."""
    is_open_above: bool = False
    is_beyond: bool = False
    """So does the estimate, past the last."""


def mean_and_margin(replicates: Floats) -> tuple[Floats, Floats]:
    """The mean over the first axis, and half the width of its 95% interval: NaN with one replicate."""
    count, mean = len(replicates), replicates.mean(axis=0)
    if count < 2:
        return mean, mean * np.nan
    return mean, stdtrit(count - 1, 0.975) * replicates.std(axis=0, ddof=1) / np.sqrt(count)


def span_of(mean: float, margin: float, sampling_error: float) -> Span:
    """From the Monte Carlo margin, and the finite-sample error that is independent of it."""
    total = float(np.hypot(margin, Z_95 * sampling_error))
    return Span(mean, mean - total, mean + total)
