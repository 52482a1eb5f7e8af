"""The tables that a statistician asks for, as cells of text for the terminal, notebooks and the report."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from simtrial.analysis.effect import effect_column
from simtrial.study.units import DAYS_A_MONTH

Row = Mapping[Any, Any]


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def with_error(mean: float, error: float, *, signed: bool = False) -> str:
    """A mean ± its error, to the error's first two digits."""
    if pd.isna(mean):
        return ""
    sign = "+" if signed else ""
    if pd.isna(error) or error <= 1e-9 * abs(mean):
        whole = abs(mean) >= 1000 or mean == round(mean)
        return format(mean, f"{sign},.0f" if whole else f"{sign}.5g") if mean else "0"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{mean:{sign},.{decimals}f} ± {error:,.{decimals}f}"


def comparison_tables(summary: pd.DataFrame, variant: dict[str, Any]) -> list[Table]:
    """For one variant: each policy's figures, paired differences, and estimate of the average effect."""
    own = summary[summary["variant"] == variant["name"]]
    rows = own.to_dict("records")
    if not rows:
        return []
    better = variant["study"]["population"]["better"]
    if variant["folds"]:
        quality = {f"value ({better} is better)": "value", "augmented value": "value_augmented"}
        quality |= {"value net of δ": "net_value"} if variant["has_delta"] else {}
        legend = "mean ± Monte Carlo error [error due to the trial's finite sample]"
    else:
        quality, legend = {"regret": "regret"}, "mean ± Monte Carlo error"
    columns = quality | {"enrolled": "enrolled", "screened": "screened", "months": "days"}
    columns |= {name: name for name in ("cost", "power") if name in own and own[name].any()}
    headings, count = ["policy", *columns], int(rows[0]["replicates"])
    figures = [[row["policy"], *(_cell(row, name) for name in columns.values())] for row in rows]
    tables = [Table(f"Over {count} replicate{'s' * (count != 1)}: {legend}", headings, figures)]
    if len(rows) > 1:
        differences = [
            [row["policy"], *(_cell(row, f"{name}_difference") for name in columns.values())]
            for row in rows[1:]
        ]
        tables.append(Table(f"Paired difference from {rows[0]['policy']}", headings, differences))
    return tables + _effect_tables(rows[: len(variant["study"]["policies"])], variant)


def _effect_tables(rows: list[Any], variant: dict[str, Any]) -> list[Table]:
    arms = variant["arms"]
    if variant["folds"]:
        return []
    stems = {
        "true": "effect_true",
        "weighted": "effect",
        "95% interval covers": "effect_coverage",
        "unweighted": "effect_unweighted",
    }
    cells = [
        [row["policy"], arms[arm], *(_cell(row, effect_column(stem, arms, arm)) for stem in stems.values())]
        for row in rows
        for arm in range(1, len(arms))
    ]
    return [
        Table(f"Average effect in the whole population, against {arms[0]}", ["policy", "arm", *stems], cells)
    ]


def _cell(row: Row, name: str) -> str:
    unit = DAYS_A_MONTH if name.startswith("days") else 1
    mean, error = (row.get(key, math.nan) / unit for key in (name, f"{name}_se"))
    text = with_error(mean, error, signed=name.endswith("_difference"))
    sampling_error = row.get(f"{name}_sampling_se", math.nan)
    return text if pd.isna(sampling_error) or not text else f"{text} [{sampling_error:.2g}]"
