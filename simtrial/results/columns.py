"""The summary's columns. Each is declared here alone: how it is made, and which table shows it."""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simtrial.parsing.calendar import DAYS_A_MONTH

Z_95 = float(ndtri(0.975))


class Section(Enum):
    EFFORT = auto()
    RULE = auto()
    CONFIRMATION = auto()
    BUDGET = auto()
    EFFECT = auto()
    INTERVAL = auto()
    HAZARDS = auto()
    WORKLOAD = auto()


BY_ARM = (Section.EFFECT, Section.INTERVAL, Section.HAZARDS)
"""Their columns come once for each arm but the control."""


def by_replicate(figures: pd.Series) -> pd.Series:
    """Replicates are independent, and the folds within one are not."""
    if figures.index.is_unique:
        return figures
    replicates, owners, folds = np.unique(figures.index, return_inverse=True, return_counts=True)
    return pd.Series(np.bincount(owners, figures.to_numpy(float)) / folds, replicates)


def mean(figures: pd.Series) -> tuple[float, float]:
    replicates = by_replicate(figures).to_numpy(float)
    count = len(replicates)
    return replicates.mean(), replicates.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan


def geometric_mean(figures: pd.Series) -> tuple[float, float]:
    log, error = mean(figures.apply(np.log))
    return np.exp(log), np.exp(log) * error


def percentile(share: float, figures: pd.Series) -> tuple[float, float]:
    """Of single trials. Woodruff's error: that of the share below it, times the slope of the quantiles."""
    values = figures.to_numpy()
    estimate = float(np.quantile(values, share))
    below = mean(figures <= estimate)[1]
    if np.isnan(below):
        return estimate, np.nan
    error = max(below, np.sqrt(share * (1 - share) / len(figures)))
    low, high = max(share - Z_95 * error, 0), min(share + Z_95 * error, 1)
    return estimate, error * np.ptp(np.quantile(values, [low, high])) / (high - low)


ninetieth_percentile = partial(percentile, 0.9)


def standard_deviation(figures: pd.Series) -> tuple[float, float]:
    """Of single trials. Its error is the variance's, by the delta method."""
    spread = float(figures.std())
    return spread, mean((figures - figures.mean()) ** 2)[1] / (2 * spread) if spread else 0.0


SPREADS: dict[str, Callable[[pd.Series], tuple[float, float]]] = {
    "sd": standard_deviation,
    "p10": partial(percentile, 0.1),
    "p90": ninetieth_percentile,
}


class Column(NamedTuple):
    name: str
    heading: str = ""
    section: Section | None = None
    is_compared: bool = False
    """It has a paired difference from the reference."""
    source: str = ""
    """The column of `trials` that it needs, if that has another name."""
    figure: Callable[[pd.DataFrame], pd.Series] | None = None
    """Each trial's figure, if that is not the source itself."""
    statistic: Callable[[pd.Series], tuple[float, float]] = mean
    """With its Monte Carlo error, from figures indexed by replicate."""
    unit: float = 1
    """What tables divide it by."""
    is_optional: bool = False
    """Tables leave it out where no policy has any of it."""

    def is_in(self, trials: pd.DataFrame) -> bool:
        return (self.source or self.name) in trials

    def of(self, trials: pd.DataFrame) -> pd.Series:
        source = trials[self.source or self.name]
        figures = (self.figure(trials) if self.figure else source).to_numpy(float, na_value=np.nan)
        return pd.Series(np.where(pd.isna(source.array), np.nan, figures), trials.index, copy=False)


def _covers(trials: pd.DataFrame) -> pd.Series:
    truth = trials["truth"]
    return truth.between(trials["effect_lower"], trials["effect_upper"]).astype(float).where(truth.notna())


def _error(trials: pd.DataFrame) -> pd.Series:
    return trials["effect"] - trials["truth"]


def stopped_short(trials: pd.DataFrame) -> pd.Series:
    """A monitor's stop is part of the design."""
    return ~trials["stop_reason"].isin(["patients", "monitor"])


def interval_width(trials: pd.DataFrame) -> pd.Series:
    return trials["effect_upper"] - trials["effect_lower"]


def _shows_benefit(trials: pd.DataFrame) -> pd.Series:
    return (trials["sign"] * trials["effect_lower"] > 0) & (trials["sign"] * trials["effect_upper"] > 0)


def _log_rank_rejects(trials: pd.DataFrame) -> pd.Series:
    return trials["log_rank_p"] < 0.05


def _captured(trials: pd.DataFrame) -> pd.Series:
    """A ratio of means, linearized so that the mean and its error are the ratio's by the delta method."""
    regret, stake = trials["regret"], trials["regret_single_arm"]
    if not stake.any():
        return stake * np.nan
    lost = regret.mean() / stake.mean()
    return pd.Series(1 - lost - (regret - lost * stake) / stake.mean())


def _budget(source: str, heading: str, unit: float = 1) -> Column:
    return Column(
        f"{source}_p90",
        heading,
        Section.BUDGET,
        source=source,
        statistic=ninetieth_percentile,
        unit=unit,
        is_optional=True,
    )


COLUMNS = (
    Column("regret", is_compared=True),
    Column("value", is_compared=True),
    Column("value_augmented", is_compared=True),
    Column("net_value", is_compared=True),
    Column("enrolled", "enrolled", Section.EFFORT, is_compared=True),
    Column("screened", "screened", Section.EFFORT, is_compared=True),
    Column("events", "events", Section.EFFORT, is_compared=True),
    Column("days", "months", Section.EFFORT, is_compared=True, unit=DAYS_A_MONTH),
    Column("cost", "cost", Section.EFFORT, is_compared=True, is_optional=True),
    Column("power", "power", Section.EFFORT, is_compared=True, source="confirmed"),
    Column("total_days", "months", Section.CONFIRMATION, is_compared=True, unit=DAYS_A_MONTH),
    Column("total_cost", "cost", Section.CONFIRMATION, is_compared=True, is_optional=True),
    Column("rejected", is_compared=True),
    Column("looks"),
    Column("missed_look"),
    Column("gain"),
    Column("right_arm", "share given their best arm", Section.RULE),
    Column("regret_single_arm", "regret of the best single arm", Section.RULE),
    Column("captured", "share of that captured", Section.RULE, source="regret_single_arm", figure=_captured),
    Column("arrived"),
    Column("observed"),
    Column("enrollment_days"),
    Column("share_treated"),
    Column("mean_wait", "days' wait for screening", Section.WORKLOAD, is_optional=True),
    Column("utilization", "share of screeners' time in use", Section.WORKLOAD, is_optional=True),
    Column("max_pending", "most outcomes pending at once", Section.WORKLOAD, is_optional=True),
    Column("randomized_to_worse", "patients randomized to a worse arm", Section.WORKLOAD, is_optional=True),
    Column("stopped_short", source="stop_reason", figure=stopped_short),
    _budget("screened", "screened"),
    _budget("days", "months", DAYS_A_MONTH),
    _budget("cost", "cost"),
    Column("enrolled_p90", source="enrolled", statistic=ninetieth_percentile),
    *(
        Column(f"{source}_{spread}", source=source, statistic=SPREADS[spread])
        for source in ("enrolled", "days", "cost")
        for spread in ("sd", "p10")
    ),
    Column("effect_true", "true", Section.EFFECT),
    Column("effect", "weighted", Section.EFFECT),
    Column("effect_bias", "its bias", Section.EFFECT, source="effect", figure=_error),
    Column("effect_coverage", "95% interval covers", Section.INTERVAL, source="effect", figure=_covers),
    Column("effect_width", "its width", Section.INTERVAL, source="effect", figure=interval_width),
    Column("effect_power", "its power", Section.INTERVAL, source="effect", figure=_shows_benefit),
    Column("effect_unweighted", "unweighted", Section.EFFECT),
    Column("hazard_ratio", "hazard ratio (geometric mean)", Section.HAZARDS, statistic=geometric_mean),
    Column(
        "log_rank_rejects",
        "log-rank test rejects (two-sided 5%)",
        Section.HAZARDS,
        source="log_rank_p",
        figure=_log_rank_rejects,
    ),
)


def estimated(
    name: str, figures: pd.Series, statistic: Callable[[pd.Series], tuple[float, float]] = mean
) -> dict[str, float]:
    """Empty if any trial lacks the figure, since the rest would be a selected sample."""
    is_whole = len(figures) and not np.isnan(figures.to_numpy()).any()
    estimate, error = statistic(figures) if is_whole else (np.nan, np.nan)
    return {name: estimate, f"{name}_se": error}


def on_arm(trials: pd.DataFrame, arms: list[str], arm: int) -> pd.DataFrame:
    """The trials with one arm's effect under the plain names."""
    parts = (str(name).partition(":") for name in trials)
    return trials.assign(
        **{stem: trials[f"{stem}:{of}"] for stem, _, of in parts if arm > 1 and of == arms[arm]}
    )
