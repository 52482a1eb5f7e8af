"""The figures at full size, over the values of one grid key."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from simtrial.errors import InputError, suggest
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.plots import style
from simtrial.results.measure import measure_of
from simtrial.results.monte_carlo import mean_and_margin
from simtrial.results.stored import Results


def over_grid(results: Results, *, key: str | None = None) -> Figure:
    """Regret (or value), screenings, months and cost against a grid key: by default, the first.

    Points average over any other keys. Thin bars are 95% Monte Carlo intervals, and pale ones span the
    variants that were averaged.
    """
    variants = results.manifest["variants"]
    keys = list(variants[0]["grid"])
    if not keys or results.trials.empty:
        raise InputError("there is no grid of finished trials to plot. Run a study that has a [grid].")
    key = keys[0] if key is None else key
    if key not in keys:
        raise InputError(f"this run's grid has no key {key!r}. {suggest(key, keys)}")
    values = list(dict.fromkeys(each["grid"][key] for each in variants))
    is_numeric = not any(isinstance(value, str | bool) for value in values)
    positions = {e["name"]: e["grid"][key] if is_numeric else values.index(e["grid"][key]) for e in variants}
    trials = results.trials.assign(
        position=results.trials["variant"].map(positions), months=results.trials["days"] / DAYS_A_MONTH
    )
    lowest = {measure.column: measure.least for measure in map(measure_of, variants)}
    units = {measure_of(variant).unit for variant in variants}
    in_unit = f" ({min(units)})" if len(units) == 1 and all(units) else ""
    measures = [*lowest, "screened", "months", *(["cost"] if trials["cost"].any() else [])]
    figure, panels = style.panels(len(measures), *((2, 2.4) if len(measures) == 4 else (3, 3.0)))
    looks, by_policy = style.styles(results), dict(list(trials.groupby("policy")))
    policies = [name for name in looks if name in by_policy]
    for n, name in enumerate(policies):
        points = {place: _point(own, measures) for place, own in by_policy[name].groupby("position")}
        aside = 0 if is_numeric else 0.3 * ((n + 0.5) / len(policies) - 0.5)
        x, colour = np.array(list(points), dtype=float) + aside, looks[name]["color"]
        for axes, (mean, margin, least, most) in zip(panels, np.array([*points.values()]).T, strict=True):
            if len(keys) > 1:
                axes.vlines(x, least, most, color=colour, alpha=0.18, linewidth=6)
            axes.vlines(x, mean - margin, mean + margin, color=colour, linewidth=1)
            axes.plot(x, mean, **looks[name])
    for axes, measure in zip(panels, measures, strict=True):
        axes.set_ylabel(style.AXIS_TITLES[measure] + in_unit * (measure in lowest))
        axes.grid(axis="y")
        if lowest.get(measure, 0) == 0:
            axes.set_ylim(bottom=0)
        _mark_values(axes.xaxis, values, is_numeric=is_numeric)
    figure.supxlabel(style.label(key, 80), fontsize=style.TEXT_SIZE)
    style.add_legend(figure, style.policy_keys(results, policies))
    return figure


def _point(trials: pd.DataFrame, measures: list[str]) -> list[Any]:
    """One plotted point. Variants share their patients, so they are first averaged within replicates."""
    replicates = trials.groupby("replicate")[measures]
    # An unfinished run's last replicates lack some variants.
    is_whole = replicates.size() == replicates.size().max()
    means = replicates.mean().where(replicates.count().eq(replicates.size(), axis=0))[is_whole]
    by_variant = trials.groupby("variant")[measures].mean()
    return [*mean_and_margin(means.to_numpy(float)), by_variant.min(), by_variant.max()]


def _mark_values(axis: Axis, values: list[Any], *, is_numeric: bool) -> None:
    if not is_numeric:
        style.name_ticks(axis, values, room=34)
    elif min(values) > 0 and max(values) >= 30 * min(values):
        style.logarithmic(axis, min(values), max(values))
