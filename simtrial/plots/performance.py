"""Plots of how good each policy's rule is and what it takes, by checkpoint, design or grid value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simtrial.errors import InputError, suggest
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.matching import EFFORTS
from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.advice import Option
from simtrial.results.grid_words import key_in_words
from simtrial.results.measure import measure_of
from simtrial.results.monte_carlo import mean_and_margin
from simtrial.results.stored import Results
from simtrial.results.wording import amount

_WIDEST_LINEAR_RATIO = 25
_LONGEST_TITLE = 50
_TARGET: style.LineStyle = {"color": style.GREY, "linestyle": ":", "linewidth": 1, "zorder": 1.8}
_TITLES = {"patients": "Patients", "screened": "Screenings", "months": "Months", "cost": "Cost"}
# In inches.
_ROW, _MARGIN = 0.24, 0.45


def learning_curve(
    results: Results, *, against: str | Sequence[str] = "patients", variant: str | None = None
) -> Figure:
    """Mean regret (in a replay, value) at each checkpoint, with 95% Monte Carlo bands.

    `against` is "patients", "screened", "months" or "cost", or a list of these for a panel each.
    """
    efforts = [against] if isinstance(against, str) else list(against)
    for effort in efforts or [""]:
        if effort not in EFFORTS:
            raise InputError(f"cannot plot against {effort!r}. {suggest(effort, EFFORTS)}")
    view, looks = View.of_rules(results, variant), style.styles(results)
    curves = {name: mean_and_margin(view.curves[name].figures) for name in view.policies}
    means = np.concatenate([mean for mean, _ in curves.values()])
    is_logarithmic = view.measure.least == 0 and means[:, -1].min() > 0
    # A band that nears zero would stretch a log scale without end.
    floor = means[:, -1].min() / 2 if is_logarithmic else view.measure.least
    has_target = view.reference in curves and len(curves) > 1
    figure, panels = style.panels(len(efforts), 4, 3.3 if len(efforts) == 1 else 2.7, sharey=True)
    for axes, effort in zip(panels, efforts, strict=True):
        column = EFFORTS.index(effort)
        for name, (mean, margin) in curves.items():
            x, y = mean[:, column], mean[:, -1]
            ends = np.maximum(y - margin[:, -1], floor), y + margin[:, -1]
            axes.plot(x, y, **looks[name])
            if x[0] == x[-1]:
                axes.vlines(x, *ends, color=looks[name]["color"], linewidth=1)
            else:
                axes.fill_between(x, *ends, **style.band(looks[name], len(curves)))
        if has_target:
            axes.axhline(curves[view.reference][0][-1, -1], **_TARGET)
        least, most = means[:, column].min(), means[:, column].max()
        if least > 0 and (effort == "patients" or most > _WIDEST_LINEAR_RATIO * least):
            style.logarithmic(axes.xaxis, least, most)
        if not most:
            axes.set_xlim(0, 1)
        axes.set_xlabel(style.label(view.measure.priced(style.AXIS_TITLES[effort]), _LONGEST_TITLE))
        axes.grid()
    if is_logarithmic:
        style.logarithmic(panels[0].yaxis, *panels[0].dataLim.intervaly)
        # So a band that was cut runs off the plot, and does not seem to end.
        panels[0].set_ylim(bottom=max(panels[0].get_ylim()[0], floor))
    elif not means[:, -1].any():
        panels[0].set_ylim(-0.05, 1)
    heading = view.measure.heading(style.AXIS_TITLES[view.measure.name], f"{view.measure.better} is better")
    panels[0].set_ylabel(style.label(heading, _LONGEST_TITLE))
    keys = style.policy_keys(results, view.policies)
    if has_target:
        keys.append((f"{style.label(view.reference, 18)} at full size", Line2D([], [], **_TARGET)))
    style.add_legend(figure, keys + _single_arms(view, panels))
    return figure


def _single_arms(view: View, panels: list[Axes]) -> list[tuple[str, Artist]]:
    keys: list[tuple[str, Artist]] = []
    for n, row in enumerate(view.single_arms):
        look: style.LineStyle = {
            "color": "#b0b0b0",
            "linewidth": 2,
            "linestyle": style.DASHES[n % len(style.DASHES)],
        }
        for axes in panels:
            axes.axhline(row[view.measure.column], zorder=1.7, **look)
        keys.append((style.label(row["policy"]), Line2D([], [], **look)))
    return keys


def over_grid(results: Results, *, key: str | None = None) -> Figure:
    """Regret (or value), screenings, months and cost against a grid key: by default, the first.

    Points average over any other keys. Thin bars are 95% Monte Carlo intervals, and pale ones span the
    variants that were averaged. With `rule = false`, the share that reject a null replaces regret.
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
    lowest = {measure.column: measure.least for measure in map(measure_of, variants) if measure.has_rule}
    units = {measure_of(variant).unit for variant in variants}
    in_unit = f" ({min(units)})" if len(units) == 1 and all(units) else ""
    measures = [*(lowest or ["rejected"]), "screened", "months", *(["cost"] if trials["cost"].any() else [])]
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
        heading = measure_of(variants[0]).priced(style.AXIS_TITLES[measure]) + in_unit * (measure in lowest)
        axes.set_ylabel(style.label(heading, _LONGEST_TITLE))
        axes.grid(axis="y")
        if lowest.get(measure, 0) == 0:
            axes.set_ylim(bottom=0)
        _mark_values(axes.xaxis, values, is_numeric=is_numeric)
    figure.supxlabel(style.label(key_in_words(key), 80), fontsize=style.TEXT_SIZE)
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


def trade(options: Sequence[Option], looks: Mapping[str, style.LineStyle], currency: str = "") -> Figure:
    """A bar for each design and effort. Those advised are solid, and those that fall short are hatched."""
    efforts = [name for name in _TITLES if name != "cost" or any(each.cost for each in options)]
    changes = [n > 0 and each.variant != options[n - 1].variant for n, each in enumerate(options)]
    places = [n + 0.5 * sum(changes[: n + 1]) for n in range(len(options))]
    figure, panels = style.panels(len(efforts), 4, _MARGIN + _ROW * (places[-1] + 1), sharey=True)
    for axes, effort in zip(panels, efforts, strict=True):
        for place, option in zip(places, options, strict=True):
            colour, size = looks.get(option.policy, {"color": style.GREY})["color"], getattr(option, effort)
            bar = axes.barh(
                place,
                size,
                0.7,
                facecolor=(colour, 1 if option.is_advised else 0.3 * option.is_enough),
                edgecolor=colour,
                linewidth=0.6,
                hatch=None if option.is_enough else "////",
            )
            text = "over " * (not option.is_enough) + amount(effort, size).replace(" million", "M")
            text += " (late)" * (option.is_late and effort == "months")
            weight = "bold" if option.is_advised else "normal"
            axes.bar_label(bar, [text], padding=3, fontsize=style.TEXT_SIZE - 1, fontweight=weight)
        unit = f" ({currency})" if currency and effort == "cost" else ""
        axes.set_title(style.label(_TITLES[effort] + unit), fontsize=style.TEXT_SIZE, loc="left")
        room = 2.8 if effort == "months" and any(each.is_late for each in options) else 1.7
        axes.set(xticks=[], xlim=(0, room * max(getattr(each, effort) for each in options) or 1))
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(axis="y", length=0)
    names = [
        ": ".join(style.label(part, 22) for part in (each.variant, each.policy) if part) for each in options
    ]
    panels[0].set_yticks(places, names)
    panels[0].set_ylim(places[-1] + 0.6, -0.6)
    for tick, option in zip(panels[0].get_yticklabels(), options, strict=True):
        tick.set_fontweight("bold" if option.is_advised else "normal")
    return figure
