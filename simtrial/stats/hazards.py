"""Piecewise exponential distributions, whose hazard is constant in each period of follow-up, and Weibull's.

`starts` holds the time at which each period begins. The first is 0, and the last period has no end.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gamma, gammainc, hyp1f1

from simtrial.stats.arrays import Flags, Floats, Integers

# As good as 0, and safe to divide by.
_LEAST_HAZARD = 1e-100
KOLMOGOROV_1_PERCENT = 1.63
_FEWEST_TIED = 3


def time_by_period(time: Floats | float, starts: Floats) -> Floats:
    """How much of each time falls in each period. The periods are the last axis."""
    reached = np.maximum(np.subtract.outer(time, starts), 0.0)
    reached[..., :-1] -= reached[..., 1:].copy()
    return np.asarray(reached)


def split_follow_up(
    time: Floats, event: Flags, starts: Floats, group: Integers, groups: int, weights: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """The events and the time at risk, groups by periods. `weights` multiply each patient's time at risk."""
    members = 1.0 * (group == np.arange(groups)[:, None])
    # An event on a boundary belongs to the period that it ends.
    period = np.maximum(np.searchsorted(starts, time) - 1, 0)
    return (members * event) @ np.eye(len(starts))[period], (members * weights) @ time_by_period(time, starts)


def refined_starts(
    time: Floats, event: Flags, starts: Floats, *, instant: float, until: float, tolerance: float
) -> Floats:
    """Split the periods that begin before `until`, again and again, where a constant hazard misplaces events.

    A period is cut where its count of events strays furthest from a constant hazard's. The gap must be over
    `tolerance` events, and be shown by Kolmogorov's test or by a large tie. Tied events, such as those found
    at a visit, so get a period of their own, an `instant` long, with their time in its middle.
    """
    ordered, happened = np.sort(time), np.sort(time[event])
    cuts = np.unique([happened - instant / 2, happened + instant / 2])
    cuts = np.unique(np.concatenate([starts, cuts, [max(cuts[-1], ordered[-1])]]))
    ended, events = np.searchsorted(ordered, cuts), np.searchsorted(happened, cuts)
    exposure = np.append(0, ordered.cumsum())[ended] + cuts * (len(time) - ended)
    found = np.searchsorted(cuts, starts).tolist()
    periods = list(pairwise([*found, len(cuts) - 1]))
    while periods:
        first, last = periods.pop()
        observed, at_risk = (each[first : last + 1] - each[first] for each in (events, exposure))
        if cuts[first] >= until or not observed[-1]:
            continue
        gaps = np.abs(observed - observed[-1] * (at_risk / at_risk[-1]))
        is_tied = np.diff(observed).max() >= max(_FEWEST_TIED, 2 * tolerance)
        if gaps.max() > max(tolerance, 0 if is_tied else KOLMOGOROV_1_PERCENT * np.sqrt(observed[-1])):
            found.append(cut := first + int(gaps.argmax()))
            periods += [(first, cut), (cut, last)]
    # A short last period says nothing of what follows the last patient's time.
    return cuts[sorted(found) + [-1] * (len(found) > len(starts))]


def restricted_mean(
    hazards: Floats, lengths: Floats, ratio: Any = 1.0, least: float = _LEAST_HAZARD
) -> tuple[Any, Any, Any]:
    """The area under the survival curve, its slope on the log `ratio`, and the chance of no event by its end.

    The periods are the first axis of `hazards`, which `ratio` multiplies, and `lengths` holds their parts
    before the horizon. Each period's cumulative hazard is raised by `least`.
    """
    mean, slope, cumulative, survival = 0.0, 0.0, 0.0, 1.0
    for period in range(len(lengths)):
        length = lengths[period]
        within = ratio * hazards[period] * length + least
        fall = -survival * np.expm1(-within)
        area, survival = length * fall / within, survival - fall
        # The slope is minus the area under the cumulative hazard times the survival curve.
        mean, slope = mean + area, slope + (length * survival - area * (1 + cumulative))
        cumulative = cumulative + within
    return mean, slope, survival


def inverse_cumulative_hazard(hazards: Floats, starts: Floats, cumulative: Floats) -> Floats:
    """The times at which the `cumulative` hazards are reached. Periods are the first axis of `hazards`."""
    times, periods = np.zeros(()), pairwise([*starts.tolist(), np.inf])
    for hazard, (start, end) in zip(np.maximum(hazards, _LEAST_HAZARD), periods, strict=True):
        length = end - start
        times = times + np.minimum(np.maximum(cumulative / hazard, 0), length)
        cumulative = cumulative - hazard * length
    return times


def weibull_restricted_mean(rates: Floats, shape: float, horizon: float) -> Floats:
    """The area up to the horizon under the survival curve exp(−rate × time ** shape)."""
    power, cumulative = 1 / shape, rates * horizon**shape
    # Kummer's function fails for a large cumulative hazard, and the incomplete gamma function's form at 0.
    small, large = np.minimum(cumulative, 1), np.maximum(cumulative, 1)
    share = gamma(1 + power) * gammainc(power, large) / large**power
    return np.asarray(horizon * np.where(cumulative < 1, hyp1f1(power, 1 + power, -small), share))
