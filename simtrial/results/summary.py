"""Figures over replicates with their Monte Carlo errors, and paired differences from the reference."""

from typing import Any

import pandas as pd

from simtrial.analysis.estimates import effect_column
from simtrial.results.analyses import is_ratio
from simtrial.results.claims import compared_in
from simtrial.results.columns import BY_ARM, COLUMNS, on_arm
from simtrial.results.looks import characteristics
from simtrial.results.manifest import Manifest
from simtrial.results.measure import Row, measure_of
from simtrial.results.monte_carlo import by_replicate, estimated


def summarize(manifest: Manifest, trials: pd.DataFrame, sampling: pd.DataFrame) -> pd.DataFrame:
    """A row for each variant and policy; in a replay, also one for giving each single arm to all."""
    by_variant, folds, rows = _by_variant(trials), _by_variant(sampling), []
    for variant in manifest["variants"]:
        if (name := variant["name"]) in by_variant:
            is_pooled = not has_own_truths(manifest, variant)
            own = _rows(variant, by_variant[name], folds.get(name, pd.DataFrame()), is_pooled)
            rows += [{"variant": name} | variant["grid"] | row for row in own]
    return pd.DataFrame(rows)


def _by_variant(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    return dict(list(table.groupby("variant"))) if len(table) else {}


def has_own_truths(manifest: Manifest, variant: dict[str, Any]) -> bool:
    """Whether each trial has its own true effect. If not, their mean estimates the one that they share."""
    if manifest["format_version"] == 1:
        return False
    return has_case_mixes(variant) or bool(variant.get("truth_varies_by"))


def has_case_mixes(variant: dict[str, Any]) -> bool:
    return len({site.get("case_mix") for site in variant["study"]["operations"]["sites"]}) > 1


def _rows(
    variant: dict[str, Any], trials: pd.DataFrame, sampling: pd.DataFrame, is_pooled: bool
) -> list[Row]:
    measure, names = measure_of(variant), list(variant["study"]["policies"])
    # An unfinished run may lack some of a replicate's folds.
    is_whole = (
        trials.groupby(["policy", "replicate"])["policy"].transform("size") == measure.trials_per_replicate
    )
    trials = trials[is_whole].set_index("replicate")
    by_policy = {name: trials[trials["policy"] == name] for name in names}
    reference = by_policy[names[0]]
    rows: list[Row] = [
        {"policy": name, "reference": names[0], "replicates": own.index.nunique()}
        | _figures(own, reference)
        | characteristics(own, variant, name)
        | _effects(own, variant, is_pooled)
        for name, own in by_policy.items()
    ]
    return measure.extend_summary(rows, reference, sampling)


def _figures(trials: pd.DataFrame, reference: pd.DataFrame) -> dict[str, float]:
    row: dict[str, float] = {}
    for column in COLUMNS:
        if column.section not in BY_ARM and column.is_in(trials):
            figures = column.of(trials)
            row |= estimated(column.name, figures, column.statistic)
            if column.is_compared:
                own, theirs = by_replicate(figures).align(by_replicate(column.of(reference)), join="inner")
                row |= estimated(f"{column.name}_difference", own - theirs)
    for name in map(str, trials):
        if name.startswith("regime:") and trials[name].notna().any():
            row |= estimated(name, trials[name].astype(float))
    return row


def _effects(trials: pd.DataFrame, variant: dict[str, Any], is_pooled: bool) -> dict[str, float]:
    row: dict[str, float] = {}
    arms, sign = compared_in(variant), 1 if variant["study"]["population"]["better"] == "higher" else -1
    for arm in range(1, len(arms)):
        own = on_arm(trials, arms, arm)
        own = own.assign(sign=sign, truth=own["effect_true"].mean() if is_pooled else own["effect_true"])
        for column in COLUMNS:
            if column.section in BY_ARM and column.is_in(own):
                statistic = column.if_ratio if column.if_ratio and is_ratio(variant) else column.statistic
                row |= estimated(effect_column(column.name, arms, arm), column.of(own), statistic)
    return row
