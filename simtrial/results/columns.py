"""The summary's columns. Each is declared here alone: how it is made, and which table shows it."""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.results.monte_carlo import SPREADS, geometric_mean, mean, median, ninetieth_percentile


class Section(Enum):
    EFFORT = auto()
    RULE = auto()
    CONFIRMATION = auto()
    BUDGET = auto()
    ESTIMATE = auto()
    EFFECT = auto()
    INTERVAL = auto()
    HAZARDS = auto()
    WORKLOAD = auto()


BY_ARM = (Section.ESTIMATE, Section.EFFECT, Section.INTERVAL, Section.HAZARDS)
"""The sections whose columns come once for each arm but the control."""


class SummaryColumn(NamedTuple):
    name: str
    heading: str = ""
    """Without one, no table shows it."""
    section: Section | None = None
    is_compared: bool = False
    """Whether the summary gives its paired difference from the reference."""
    source: str = ""
    """The column of `trials` that it needs, if that has another name."""
    figure: Callable[[pd.DataFrame], pd.Series] | None = None
    """Each trial's figure, if that is not the source itself."""
    statistic: Callable[[pd.Series], tuple[float, float]] = mean
    """Gives the estimate and its Monte Carlo error, from figures indexed by replicate."""
    unit: float = 1
    """What tables divide it by."""
    is_optional: bool = False
    """Tables leave it out where no policy has any of it."""
    if_ratio: Callable[[pd.Series], tuple[float, float]] | None = None
    """The statistic where the analysis's measure is a ratio, if that is another."""

    def is_in(self, trials: pd.DataFrame) -> bool:
        return (self.source or self.name) in trials

    def of(self, trials: pd.DataFrame) -> pd.Series:
        source = trials[self.source or self.name]
        figures = (self.figure(trials) if self.figure else source).to_numpy(float, na_value=np.nan)
        return pd.Series(np.where(pd.isna(source.array), np.nan, figures), trials.index, copy=False)


def _covers(stem: str, trials: pd.DataFrame) -> pd.Series:
    truth = trials["truth"]
    return truth.between(trials[f"{stem}_lower"], trials[f"{stem}_upper"]).astype(float).where(truth.notna())


def _unknown(figures: pd.Series) -> tuple[float, float]:
    """The true effect is known only as a difference."""
    return np.nan, np.nan


def _error(trials: pd.DataFrame) -> pd.Series:
    return trials["effect"] - trials["truth"]


def stopped_short(trials: pd.DataFrame) -> pd.Series:
    """Whether each trial closed before it was full. A monitor's stop is planned, and does not count."""
    return ~trials["stop_reason"].isin(["patients", "monitor"])


def interval_width(trials: pd.DataFrame) -> pd.Series:
    return trials["effect_upper"] - trials["effect_lower"]


def _shows_benefit(trials: pd.DataFrame) -> pd.Series:
    return (trials["sign"] * trials["effect_lower"] > 0) & (trials["sign"] * trials["effect_upper"] > 0)


def _log_rank_rejects(trials: pd.DataFrame) -> pd.Series:
    return trials["log_rank_p"] < 0.05


def _captured(trials: pd.DataFrame) -> pd.Series:
    """A ratio of means, linearized so that the mean and its error are the ratio's by the delta method."""
    regret, single_arm = trials["regret"], trials["regret_single_arm"]
    if not single_arm.any():
        return single_arm * np.nan
    lost = regret.mean() / single_arm.mean()
    return pd.Series(1 - lost - (regret - lost * single_arm) / single_arm.mean())


def _budget(source: str, heading: str, unit: float = 1) -> SummaryColumn:
    return SummaryColumn(
        f"{source}_p90",
        heading,
        Section.BUDGET,
        source=source,
        statistic=ninetieth_percentile,
        unit=unit,
        is_optional=True,
    )


COLUMNS = (
    SummaryColumn("regret", is_compared=True),
    SummaryColumn("value", is_compared=True),
    SummaryColumn("value_augmented", is_compared=True),
    SummaryColumn("net_value", is_compared=True),
    SummaryColumn("enrolled", "enrolled", Section.EFFORT, is_compared=True),
    SummaryColumn("screened", "screened", Section.EFFORT, is_compared=True),
    SummaryColumn("events", "events", Section.EFFORT, is_compared=True),
    SummaryColumn("days", "months", Section.EFFORT, is_compared=True, unit=DAYS_A_MONTH),
    SummaryColumn("cost", "cost", Section.EFFORT, is_compared=True, is_optional=True),
    SummaryColumn("power", "rule confirmed", Section.EFFORT, is_compared=True, source="confirmed"),
    SummaryColumn("total_days", "months", Section.CONFIRMATION, is_compared=True, unit=DAYS_A_MONTH),
    SummaryColumn("total_cost", "cost", Section.CONFIRMATION, is_compared=True, is_optional=True),
    SummaryColumn("rejected", is_compared=True),
    SummaryColumn("looks"),
    SummaryColumn("missed_look"),
    SummaryColumn("rule_effect"),
    SummaryColumn("gain"),
    SummaryColumn("weighted"),
    SummaryColumn("turned_away"),
    SummaryColumn("right_arm", "share given their best arm", Section.RULE),
    SummaryColumn("regret_single_arm", "regret of the best single arm", Section.RULE),
    SummaryColumn(
        "captured", "share of that captured", Section.RULE, source="regret_single_arm", figure=_captured
    ),
    SummaryColumn("arrived"),
    SummaryColumn("observed"),
    SummaryColumn("enrollment_days"),
    SummaryColumn("share_treated"),
    SummaryColumn("mean_wait", "days' wait for screening", Section.WORKLOAD, is_optional=True),
    SummaryColumn("utilization", "share of screeners' time in use", Section.WORKLOAD, is_optional=True),
    SummaryColumn("max_pending", "most outcomes pending at once", Section.WORKLOAD, is_optional=True),
    SummaryColumn(
        "randomized_to_worse", "patients randomized to a worse arm", Section.WORKLOAD, is_optional=True
    ),
    SummaryColumn("stopped_short", source="stop_reason", figure=stopped_short),
    _budget("screened", "screened"),
    _budget("days", "months", DAYS_A_MONTH),
    _budget("cost", "cost"),
    SummaryColumn("enrolled_p90", source="enrolled", statistic=ninetieth_percentile),
    *(
        SummaryColumn(f"{source}_{spread}", source=source, statistic=SPREADS[spread])
        for source in ("enrolled", "days", "cost")
        for spread in ("sd", "p10")
    ),
    SummaryColumn("estimate", "mean", Section.ESTIMATE, if_ratio=geometric_mean),
    SummaryColumn("estimate_median", "median", Section.ESTIMATE, source="estimate", statistic=median),
    SummaryColumn(
        "estimate_coverage",
        "its interval covers",
        Section.ESTIMATE,
        source="estimate",
        figure=partial(_covers, "estimate"),
        if_ratio=_unknown,
        is_optional=True,
    ),
    SummaryColumn(
        "estimate_with_overrun",
        "mean with the overrun",
        Section.ESTIMATE,
        if_ratio=geometric_mean,
        is_optional=True,
    ),
    SummaryColumn("effect_true", "true", Section.EFFECT),
    SummaryColumn("effect", "weighted", Section.EFFECT),
    SummaryColumn("effect_bias", "its bias", Section.EFFECT, source="effect", figure=_error),
    SummaryColumn(
        "effect_coverage",
        "95% interval covers",
        Section.INTERVAL,
        source="effect",
        figure=partial(_covers, "effect"),
    ),
    SummaryColumn("effect_width", "its width", Section.INTERVAL, source="effect", figure=interval_width),
    # No table shows it, since it would pass for the power of the study's own test.
    SummaryColumn("effect_power", "", Section.INTERVAL, source="effect", figure=_shows_benefit),
    SummaryColumn("effect_unweighted", "unweighted", Section.EFFECT),
    SummaryColumn("hazard_ratio", "hazard ratio (geometric mean)", Section.HAZARDS, statistic=geometric_mean),
    SummaryColumn(
        "log_rank_rejects",
        "log-rank test rejects (two-sided 5%)",
        Section.HAZARDS,
        source="log_rank_p",
        figure=_log_rank_rejects,
    ),
)


def on_arm(trials: pd.DataFrame, arms: list[str], arm: int) -> pd.DataFrame:
    """The trials with one arm's effect under the plain names."""
    parts = (str(name).partition(":") for name in trials)
    return trials.assign(
        **{stem: trials[f"{stem}:{of}"] for stem, _, of in parts if arm > 1 and of == arms[arm]}
    )
