"""What all the plots share: each policy's look, plain numbers on axes, and users' names as mere text."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from simtrial.errors import printable
from simtrial.results.stored import Results

WIDTH = 7.5
TEXT_SIZE = 9
GREY = "#767676"
# Okabe and Ito's palette, with a wine in place of its yellow, which is faint on paper.
COLOURS = ("#222222", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255")
# The three lengths share no factor, so a ninth policy repeats a colour but not a look.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
AXIS_TITLES = {
    "patients": "Patients randomized",
    "screened": "Patients screened",
    "months": "Months, with follow-up",
    "cost": "Cost",
    "regret": "Regret",
    "rejected": "Share that reject a null",
    "value": "Value",
    "net value": "Value net of δ",
    "net_value": "Value net of any δ",
}
MOST_NAMED_TICKS = 20
# By the widest ratio between an axis's ends that each suits.
_TICKS_A_DECADE = {12: (1, 2, 3, 5), 50: (1, 2, 5), 1000: (1, 3), math.inf: (1,)}
# A legend's row holds about this many characters, and a key's line takes the room of a few.
_LEGEND_CHARACTERS, _HANDLE_CHARACTERS = 105, 9

LineStyle = dict[str, Any]


def styles(results: Results) -> dict[str, LineStyle]:
    """Keywords for each policy's lines, the same in every variant."""
    return styles_of(name for each in results.manifest["variants"] for name in each["study"]["policies"])


def styles_of(policies: Iterable[str]) -> dict[str, LineStyle]:
    return {
        name: {
            "color": COLOURS[n % len(COLOURS)],
            "marker": MARKERS[n % len(MARKERS)],
            "linestyle": DASHES[n % len(DASHES)],
            "markersize": 4.5,
            "linewidth": 1.5,
        }
        for n, name in enumerate(dict.fromkeys(policies))
    }


def label(name: object, longest: int = 30) -> str:
    """A user's name, cut in the middle if it is long, and never read as mathematics."""
    text = printable(str(name))
    if len(text) > longest:
        tail = longest // 3
        text = f"{text[: longest - tail - 1]}…{text[-tail:]}"
    return text.replace("$", r"\$")


def panels(count: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `height` inches tall."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height), layout="constrained")
    grid: list[Axes] = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=TEXT_SIZE - 1, grid_color="#eeeeee")
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(TEXT_SIZE)
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
    return figure, grid[:count]


def name_panel(axes: Axes, policy: str) -> None:
    axes.set_title(label(policy, 26), fontsize=TEXT_SIZE, fontweight="bold")


def logarithmic(axis: Axis, low: float, high: float) -> None:
    """A log scale whose ticks are plain numbers. `low` and `high` span what is drawn."""
    name = axis.axis_name  # type: ignore[attr-defined]
    axis.axes.set(**{f"{name}scale": "log"})
    if high < 1.01 * low:
        axis.axes.set(**{f"{name}lim": (low / 1.5, high * 1.5)})
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        subs = next(subs for ratio, subs in _TICKS_A_DECADE.items() if high / low <= ratio)
        axis.set_major_locator(LogLocator(subs=subs))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_tick))


def name_ticks(axis: Axis, names: Sequence[object], room: int) -> None:
    """Names at 0, 1, 2 and on. They slant if they take more than `room` characters side by side."""
    positions = range(0, len(names), math.ceil(len(names) / MOST_NAMED_TICKS))
    texts = [label(names[position], 16) for position in positions]
    crowded = len(texts) * (max(map(len, texts)) + 1) > room
    slant: LineStyle = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(positions, texts, **slant)


def band(look: LineStyle, policies: int) -> LineStyle:
    """Keywords for a policy's band, which is fainter where many overlap."""
    return {"color": look["color"], "alpha": min(0.13, 0.45 / policies), "linewidth": 0}


def policy_keys(results: Results, policies: Sequence[str]) -> list[tuple[str, Artist]]:
    return [
        (label(name), Line2D([], [], **look)) for name, look in styles(results).items() if name in policies
    ]


def add_legend(figure: Figure, keys: Sequence[tuple[str, Artist]]) -> None:
    """Adds a legend above the panels, and enlarges the figure to hold it."""
    widths = np.array([len(text) + _HANDLE_CHARACTERS for text, _ in keys])
    fitting = [
        count
        for count in range(1, len(keys) + 1)
        if sum(column.max() for column in np.array_split(widths, count)) <= _LEGEND_CHARACTERS
    ]
    rows = math.ceil(len(keys) / max(fitting, default=1))
    legend = figure.legend(
        [handle for _, handle in keys],
        ["name"] * len(keys),
        loc="outside upper center",
        ncols=math.ceil(len(keys) / rows),
        frameon=False,
        fontsize=TEXT_SIZE,
        handlelength=2.6,
        columnspacing=1.4,
    )
    # Set afterwards, since a legend may drop a label that starts with an underscore.
    for entry, (text, _) in zip(legend.get_texts(), keys, strict=True):
        entry.set_text(text)
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.2 * rows)


def _tick(number: float, _position: int) -> str:
    for size, unit in ((1e9, "bn"), (1e6, "M"), (1e4, "k")):
        if abs(number) >= size:
            return f"{number / (1e3 if unit == 'k' else size):,.8g}{unit}".replace("-", "−")
    return f"{round(number, 14) + 0.0:,.8g}".replace("-", "−")
