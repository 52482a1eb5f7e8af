"""Means over replicates with their Monte Carlo errors, and paired differences from the reference."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simtrial.analysis.effect import effect_column
from simtrial.results.manifest import Manifest

VALUES = ("value", "value_augmented", "net_value")
COMPARED = ("regret", *VALUES, "enrolled", "screened", "days", "cost", "power")
AVERAGED = (
    "arrived",
    "observed",
    "enrollment_days",
    "share_treated",
    "mean_wait",
    "utilization",
    "max_pending",
    "randomized_to_worse",
    "stopped_short",
)


def summarize(manifest: Manifest, trials: pd.DataFrame, sampling: pd.DataFrame) -> pd.DataFrame:
    """A row for each variant and policy; in a replay, also one for giving each single arm to all."""
    if trials.empty:
        return pd.DataFrame()
    by_variant = dict(list(trials.groupby("variant")))
    return pd.DataFrame(
        {"variant": variant["name"]} | variant["grid"] | row
        for variant in manifest["variants"]
        if variant["name"] in by_variant
        for row in _rows(variant, by_variant[variant["name"]], sampling)
    )


def _rows(variant: dict[str, Any], trials: pd.DataFrame, sampling: pd.DataFrame) -> Iterator[dict[str, Any]]:
    names = list(variant["study"]["policies"])
    figures = {name: _by_replicate(trials[trials["policy"] == name], variant["arms"]) for name in names}
    reference = figures[names[0]]
    replayed = sampling[sampling["variant"] == variant["name"]] if len(sampling) else sampling
    for name, own in figures.items():
        row: dict[str, Any] = {"policy": name, "reference": names[0], "replicates": len(own)}
        for column in own:
            row |= mean_and_error(str(column), own[column])
            if column in COMPARED:
                paired = own[column].index.intersection(reference.index)
                row |= mean_and_error(f"{column}_difference", own[column][paired] - reference[column][paired])
        if len(replayed):
            row |= _sampling_errors(replayed[replayed["policy"] == name], variant["folds"])
        yield row
    for arm in variant["arms"] if len(replayed) else ():
        folds = replayed[replayed["arm"] == arm]
        yield {"policy": f"all on {arm}", "reference": names[0], "arm": arm} | _single_arm(
            folds, reference, variant["folds"]
        )


def _by_replicate(trials: pd.DataFrame, arms: list[str]) -> pd.DataFrame:
    """Replicates are independent, and the folds within one are not."""
    trials = trials.assign(stopped_short=trials["stop_reason"] != "patients")
    trials = trials.rename(columns={"confirmed": "power"})
    figures = trials[[name for name in (*COMPARED, *AVERAGED) if name in trials]].astype(float)
    for arm in range(1, len(arms)):
        effect, lower, upper, unweighted, true = (
            effect_column(f"effect{part}", arms, arm)
            for part in ("", "_lower", "_upper", "_unweighted", "_true")
        )
        # Each replicate's truth comes from a sample of test patients; together they are nearly exact.
        truth = trials[true].mean()
        covers = ((trials[lower] <= truth) & (truth <= trials[upper])).astype(float)
        figures[[effect, unweighted, true]] = trials[[effect, unweighted, true]]
        figures[effect_column("effect_coverage", arms, arm)] = covers.where((trials[effect] + truth).notna())
    grouped = figures.groupby(trials["replicate"])
    return grouped.mean().where(grouped.count().eq(grouped.size(), axis=0))


def mean_and_error(name: str, figures: "pd.Series[float]") -> dict[str, float]:
    """Empty if any replicate lacks the figure, since the rest would be a selected sample."""
    complete = len(figures) > 0 and not figures.hasnans
    return {
        name: figures.mean() if complete else np.nan,
        f"{name}_se": figures.std() / np.sqrt(len(figures)) if complete else np.nan,
    }


def _sampling_errors(folds: pd.DataFrame, count: int) -> dict[str, float]:
    """The error of one round of cross-validation: further rounds meet the same patients."""
    return {
        f"{name}_sampling_se": float(np.sqrt(folds[f"{name}_variance"].mean(skipna=False) / count))
        for value in VALUES
        for name in (value, f"{value}_difference")
    }


def _single_arm(folds: pd.DataFrame, reference: pd.DataFrame, count: int) -> dict[str, float]:
    row = _sampling_errors(folds, count)
    for value in VALUES:
        # Weighted so that the plain value is exactly the arm's mean in the table.
        totals = (folds[value] * folds["matched"]).groupby(folds["replicate"]).sum()
        own = totals / folds.groupby("replicate")["matched"].sum()
        row |= mean_and_error(value, own) | mean_and_error(f"{value}_difference", own - reference[value])
    return row
