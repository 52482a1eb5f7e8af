"""How good each policy's rule is, against what the trial has taken so far."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simtrial.errors import InputError, suggest
from simtrial.planning.matching import EFFORTS
from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.monte_carlo import mean_and_margin
from simtrial.results.stored import Results

_WIDEST_LINEAR_RATIO = 25
_TARGET: style.LineStyle = {"color": style.GREY, "linestyle": ":", "linewidth": 1, "zorder": 1.8}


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
    view, looks = View.of(results, variant), style.styles(results)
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
        axes.set_xlabel(style.AXIS_TITLES[effort])
        axes.grid()
    if is_logarithmic:
        style.logarithmic(panels[0].yaxis, *panels[0].dataLim.intervaly)
        # So a band that was cut runs off the plot, and does not seem to end.
        panels[0].set_ylim(bottom=max(panels[0].get_ylim()[0], floor))
    elif not means[:, -1].any():
        panels[0].set_ylim(-0.05, 1)
    panels[0].set_ylabel(
        view.measure.heading(style.AXIS_TITLES[view.measure.name], f"{view.measure.better} is better")
    )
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
