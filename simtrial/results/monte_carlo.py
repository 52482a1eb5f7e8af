"""Statistics over replicates, with their Monte Carlo errors and 95% confidence intervals."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from simtrial.contracts import Floats

Z_95 = float(ndtri(0.975))


class ConfidenceInterval(NamedTuple):
    """An estimate with its 95% interval, whose ends are NaN where it is unknown."""

    estimate: float
    low: float = np.nan
    high: float = np.nan
    is_open_below: bool = False
    """The interval runs on past the first checkpoint, which gave `low`."""
    is_open_above: bool = False
    is_beyond: bool = False
    """The estimate lies past the last checkpoint."""


def mean_and_margin(replicates: Floats) -> tuple[Floats, Floats]:
    """The mean over the first axis, and half the width of its 95% interval: NaN with one replicate."""
    count, mean = len(replicates), replicates.mean(axis=0)
    if count < 2:
        return mean, mean * np.nan
    return mean, stdtrit(count - 1, 0.975) * replicates.std(axis=0, ddof=1) / np.sqrt(count)


def confidence_interval(mean: float, margin: float, sampling_error: float) -> ConfidenceInterval:
    """A 95% interval from the Monte Carlo margin and the finite-sample error, which are independent."""
    total = float(np.hypot(margin, Z_95 * sampling_error))
    return ConfidenceInterval(mean, mean - total, mean + total)


def standard_error(figures: Floats) -> float:
    """The standard error of the mean of independent figures."""
    return float(figures.std(ddof=1) / np.sqrt(len(figures)))


def by_replicate(figures: pd.Series) -> pd.Series:
    """Averages the folds of each replicate, since only whole replicates are independent."""
    if figures.index.is_unique:
        return figures
    replicates, owners, folds = np.unique(figures.index, return_inverse=True, return_counts=True)
    return pd.Series(np.bincount(owners, figures.to_numpy(float)) / folds, replicates)


def mean(figures: pd.Series) -> tuple[float, float]:
    replicates = by_replicate(figures).to_numpy(float)
    return replicates.mean(), standard_error(replicates) if len(replicates) > 1 else np.nan


def geometric_mean(figures: pd.Series) -> tuple[float, float]:
    if not (np.isfinite(figures) & (figures > 0)).all():  # An arm with no events gives a ratio of 0 or inf.
        return np.nan, np.nan
    log, error = mean(figures.apply(np.log))
    return np.exp(log), np.exp(log) * error


def percentile(share: float, figures: pd.Series) -> tuple[float, float]:
    """A percentile of single trials, with Woodruff's standard error."""
    values = figures.to_numpy()
    estimate = float(np.quantile(values, share))
    below = mean(figures <= estimate)[1]
    if np.isnan(below):
        return estimate, np.nan
    error = max(below, np.sqrt(share * (1 - share) / len(figures)))
    low, high = max(share - Z_95 * error, 0), min(share + Z_95 * error, 1)
    return estimate, error * np.ptp(np.quantile(values, [low, high])) / (high - low)


ninetieth_percentile = partial(percentile, 0.9)


def median(figures: pd.Series) -> tuple[float, float]:
    """It holds up where some figures are infinite, though its error may then be unknown."""
    with np.errstate(invalid="ignore"):
        error = percentile(0.5, figures)[1]
    return float(np.median(figures)), error if np.isfinite(error) else np.nan


def standard_deviation(figures: pd.Series) -> tuple[float, float]:
    """The standard deviation of single trials, with its standard error by the delta method."""
    spread = float(figures.std())
    return spread, mean((figures - figures.mean()) ** 2)[1] / (2 * spread) if spread else 0.0


SPREADS: dict[str, Callable[[pd.Series], tuple[float, float]]] = {
    "sd": standard_deviation,
    "p10": partial(percentile, 0.1),
    "p90": ninetieth_percentile,
}


def estimated(
    name: str, figures: pd.Series, statistic: Callable[[pd.Series], tuple[float, float]] = mean
) -> dict[str, float]:
    """A statistic and its error: NaN if any trial lacks the figure, since the rest would be selected."""
    is_whole = len(figures) and not np.isnan(figures.to_numpy()).any()
    estimate, error = statistic(figures) if is_whole else (np.nan, np.nan)
    return {name: estimate, f"{name}_se": error}
