"""From a Cox model's linear predictor to a restricted mean time, by Breslow's baseline hazard."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from simtrial.stats.arrays import Flags, Floats, Integers

# Everything is tabulated over the log cumulative hazard at the horizon, at far fewer points than patients.
_SPACING = 0.05
_GRID = np.arange(-9, 7, _SPACING)
# The steps' errors are independent, but neighbours move all means alike, so a few factors carry them.
_FACTORS = 12
_STEPS_AHEAD = 24


class Steps(NamedTuple):
    """The steps of the cumulative hazard before the horizon, for a patient whose predictor is `level`."""

    level: float
    times: Floats
    hazards: Floats
    events: Floats
    """How many events each step rests on."""
    loadings: Floats
    """The average of the predictor's loadings among those at risk, by their hazards."""


def breslow(predictors: Floats, loadings: Floats, time: Floats, event: Flags, horizon: float) -> Steps:
    """Where nobody has been followed yet, the hazard goes on at its average rate so far."""
    level = float(predictors.max())
    risks = np.exp(np.maximum(predictors - level, -300))
    moments, order = np.column_stack([risks, loadings * risks[:, None]]), np.argsort(-time)
    times, counts = np.unique(time[event & (time < horizon)], return_counts=True)
    at_risk = moments[order].cumsum(axis=0)[np.searchsorted(-time[order], -times, side="right") - 1]
    events = counts.astype(float)
    if 0 < (last := time.max()) < horizon:
        width, share = (horizon - last) / _STEPS_AHEAD, np.full(_STEPS_AHEAD, 1 / _STEPS_AHEAD)
        times = np.append(times, last + width * (np.arange(_STEPS_AHEAD) + 0.5))
        events = np.append(events, share * event.sum())
        at_risk = np.vstack([at_risk, np.outer(share / width, time @ moments)])
    return Steps(level, times, events / at_risk[:, 0], events, at_risk[:, 1:] / at_risk[:, :1])


class BreslowBaseline:
    """Gives restricted mean times and their errors, by interpolation in a table."""

    def __init__(self, steps: Steps, horizon: float) -> None:
        self._steps, self._horizon = steps, horizon
        self._lengths = np.diff(steps.times, append=horizon)
        self._total = steps.hazards.sum()
        self._means = np.full(len(_GRID), np.nan)

    def means(self, predictors: Floats) -> Floats:
        below, beyond = self._place(predictors)
        # Patients seldom span much of the grid, so it is filled in as they need it.
        spanned = np.arange(below.min(initial=len(_GRID)), below.max(initial=0) + 2)
        if len(new := spanned[np.isnan(self._means[spanned])]):
            self._means[new] = self._steps.times[0] + np.vecdot(self._survival(_GRID[new]), self._lengths)
        return np.asarray(self._means.take(below) + beyond * np.diff(self._means).take(below))

    def joint(self, predictors: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        """The means, their loadings and an outcome's variance, from the predictors and their loadings."""
        below, beyond = self._place(predictors)
        rows = self._table[below]
        rows += beyond[..., None] * (self._table[below + 1] - rows)
        loadings = rows[..., 2:3] * loadings
        rows[..., 3 : 3 + loadings.shape[-1]] += loadings
        return rows[..., 0], rows[..., 3:], rows[..., 1]

    def _place(self, predictors: Floats) -> tuple[Integers, Floats]:
        """The point of the grid below each predictor, and the share of the way to the next."""
        lowest = _GRID[0] + self._steps.level - np.log(self._total)
        places = np.clip((predictors - lowest) / _SPACING, 0, len(_GRID) - 1.001)
        below = places.astype(np.intp)
        return below, places - below

    def _survival(self, points: Floats) -> Floats:
        """Points of the grid by steps."""
        logs = np.outer(-np.exp(points), self._steps.hazards.cumsum() / self._total)
        # Far past this the exponential underflows, which is slow.
        return np.asarray(np.exp(np.maximum(logs, -100, out=logs), out=logs))

    @cached_property
    def _table(self) -> Floats:
        """The mean, an outcome's variance, the mean's slope on the predictor, and the baseline's loadings."""
        steps, areas = self._steps, self._survival(_GRID) * self._lengths
        # How far the mean falls for a rise of 1 in the log of each step.
        falls = np.outer(np.exp(_GRID), steps.hazards / self._total) * areas[:, ::-1].cumsum(axis=1)[:, ::-1]
        firsts = np.arange(0, len(steps.times), -(-len(steps.times) // _FACTORS))
        own_errors = np.sqrt(np.add.reduceat(falls**2 / steps.events, firsts, axis=1))
        # From the first step on, so that a tiny variance is not lost in a difference of large squares.
        since = steps.times - steps.times[0]
        lived = areas.sum(axis=1)
        variances = areas @ (2 * since + self._lengths) - lived**2
        return np.column_stack(
            [steps.times[0] + lived, variances, -falls.sum(axis=1), falls @ steps.loadings, own_errors]
        )
