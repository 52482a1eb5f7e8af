"""A CONSORT-style diagram of what became of the patients."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.stored import Results

_COLUMNS = 3
# In inches.
_DIAGRAM_WIDTH, _DIAGRAM_HEIGHT = style.WIDTH / _COLUMNS, 3.3
_BOX_WIDTH, _BOX_HEIGHT, _LINE_HEIGHT = 2.25, 0.26, 0.15
_ARROW_LENGTHS = (0.55, 0.85, 0.5)
_SIZE = style.TEXT_SIZE - 1
_ARROW: style.LineStyle = {"color": style.GREY, "linewidth": 1, "markersize": 4}

Stages = list[tuple[str, float, dict[str, float]]]
"""Each stage's name and count, with the ways of leaving before the next."""


def patient_flow(results: Results, *, variant: str | None = None) -> Figure:
    """For each policy, the mean number of patients a trial at each stage, and why the others left."""
    view, looks = View.of(results, variant), style.styles(results)
    trials = view.trials
    return flow_diagrams(
        [(name, looks[name]["color"], stages(trials[trials["policy"] == name])) for name in view.policies]
    )


def flow_diagrams(diagrams: Sequence[tuple[str, str, Stages]]) -> Figure:
    """Diagrams side by side, each with its title and colour."""
    columns, skipped = min(_COLUMNS, len(diagrams)), 4 - max(len(steps) for *_, steps in diagrams)
    each = _DIAGRAM_HEIGHT - sum(_ARROW_LENGTHS[:skipped]) - skipped * _BOX_HEIGHT
    height = math.ceil(len(diagrams) / columns) * each
    figure = Figure(figsize=(style.WIDTH, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, style.WIDTH), ylim=(height, 0))
    axes.set_axis_off()
    indent = (style.WIDTH - columns * _DIAGRAM_WIDTH + _DIAGRAM_WIDTH - _BOX_WIDTH) / 2
    for n, (name, colour, steps) in enumerate(diagrams):
        left, top = indent + n % columns * _DIAGRAM_WIDTH, n // columns * each
        axes.text(left, top + 0.2, style.label(name, 26), fontsize=style.TEXT_SIZE, fontweight="bold")
        _draw(axes, left, top + 0.3, steps, colour)
    return figure


def stages(trials: pd.DataFrame) -> Stages:
    """The counts are means over the trials."""
    mean = trials.mean(numeric_only=True)
    # Closing the doors excludes both those awaiting screening and those awaiting an arm.
    unscreened = (trials["arrived"] - trials["screened"] - trials["left_queue"]).mean()
    not_randomized = {
        "ineligible": mean["ineligible"],
        "turned away by policy": mean["turned_away"],
        "declined": mean["declined"],
        "enrollment closed": mean["closed_out"] - unscreened,
    }
    lost, last, reached = {"dropped out": mean["dropped_out"]}, "Outcome observed", mean["observed"]
    if pd.notna(events := mean.get("events")):
        lost["censored"] = mean["enrolled"] - mean["dropped_out"] - events
        last, reached = "Event observed", events
    return [
        ("Arrived", mean["arrived"], {"left the queue": mean["left_queue"], "enrollment closed": unscreened}),
        ("Screened", mean["screened"], not_randomized),
        ("Randomized", mean["enrolled"], lost),
        (last, reached, {}),
    ]


def _draw(axes: Axes, left: float, top: float, steps: Stages, colour: str) -> None:
    def line(text: str, count: float, indent: float, y: float) -> None:
        axes.text(left + indent, y, text, fontsize=_SIZE, va="center_baseline")
        figure = f"{count:,.1f}".removesuffix(".0") if count >= 0.05 else "< 0.1" if count else "0"
        axes.text(left + _BOX_WIDTH - 0.06, y, figure, fontsize=_SIZE, va="center_baseline", ha="right")

    for (title, count, exits), length in zip(steps, (*_ARROW_LENGTHS, 0)[-len(steps) :], strict=True):
        axes.add_artist(
            Rectangle((left, top), _BOX_WIDTH, _BOX_HEIGHT, facecolor=(colour, 0.1), edgecolor=colour)
        )
        line(title, count, 0.06, top + _BOX_HEIGHT / 2)
        top += _BOX_HEIGHT
        if not length:
            return
        stem, middle = left + 0.14, top + length / 2
        axes.plot([stem, stem], [top, top + length - 0.04], "-v", markevery=[1], **_ARROW)
        if taken := {reason: count for reason, count in exits.items() if count > 1e-9}:
            height = len(taken) * _LINE_HEIGHT + 0.08
            axes.plot([stem, left + 0.27], [middle, middle], "->", markevery=[1], **_ARROW)
            corner = (left + 0.31, middle - height / 2)
            axes.add_artist(Rectangle(corner, _BOX_WIDTH - 0.31, height, fill=False, edgecolor="#bbbbbb"))
            for n, (reason, leavers) in enumerate(taken.items()):
                line(reason, leavers, 0.36, middle + (n - (len(taken) - 1) / 2) * _LINE_HEIGHT)
        top += length
