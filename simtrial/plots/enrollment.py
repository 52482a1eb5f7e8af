"""Plots of whom a policy enrolled: over the decision regions, and along each covariate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter
from scipy.ndimage import distance_transform_edt

from simtrial.contracts import Floats
from simtrial.errors import InputError, suggest
from simtrial.evaluation.decision_regions import MOST_DISCRETE_VALUES
from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.manifest import repeat_the_command
from simtrial.results.stored import Results, table_of

MOST_PATIENTS_DRAWN = 500
_SMALLEST_NAMED_REGION = 0.05
_TINTS = ("#ffffff", "#fdf4d8", "#dcecf5", "#e9dff0", "#dff0e0", "#f8dcdc", "#e4e4e4")
_TURNED_AWAY: style.LineStyle = {
    "linestyle": "",
    "marker": "x",
    "markersize": 2.8,
    "color": "#888",
    "mew": 0.6,
}
_ENROLLED: style.LineStyle = {"linestyle": "", "marker": "o", "markersize": 2.8, "mew": 0}
MOST_COVARIATES = 6
_BINS = 8


def boundaries(results: Results, *, variant: str | None = None) -> Figure:
    """Each policy's first trial: its patients over two covariates, with the true and learned boundaries."""
    view, looks = View.of_rules(results, variant), style.styles(results)
    slices = slices_of(view)
    if not slices:
        cure = repeat_the_command(results.manifest)
        raise InputError(f"no policy's first trial has finished. {cure} to complete it.")
    columns = 2 if len(slices) in (2, 4) else 3
    figure, panels = style.panels(len(slices), columns, 3.2 if len(slices) < 3 else 2.55)
    shaded: set[str] = set()
    for n, (axes, (name, points)) in enumerate(zip(panels, slices.items(), strict=True)):
        across, up = SliceAxis(view, points, "x"), SliceAxis(view, points, "y")
        shaded |= draw_regions(axes, points, across, up, view.variant["arms"], looks[name]["color"])
        if view.logs_per_policy:
            _draw_patients(axes, view.judged(next(view.logs(name))), across, up, looks[name]["color"])
        frame(axes, across, up)
        style.name_panel(axes, name)
        if n % columns == 0:
            leftmost = up.name
        elif up.name == leftmost:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
    style.add_legend(figure, _keys(view, shaded))
    return figure


def slices_of(view: View) -> dict[str, pd.DataFrame]:
    """The stored slice of each policy that has one."""
    points = view.rows_of(table_of(view.results, "boundaries"))
    stored = dict(list(points.groupby("policy"))) if len(points) else {}
    return {name: stored[name] for name in view.policies if name in stored}


class SliceAxis:
    """One side of a slice. A covariate with few values gives each a band of width 1."""

    def __init__(self, view: View, points: pd.DataFrame, side: str) -> None:
        name = points[f"{side}_name"].iloc[0]
        self.name: str | None = None if pd.isna(name) else name
        self.values = np.unique(points[side].to_numpy(float))
        self.levels: list[Any] = view.variant["covariates"].get(self.name, [])
        self.is_banded = bool(self.levels) or len(self.values) <= MOST_DISCRETE_VALUES
        self.cells = np.searchsorted(self.values, points[side].to_numpy(float))
        # A band is drawn as a point just inside each of its edges, so that boundaries come out square.
        self.mesh_cells = np.arange(len(self.values)).repeat(2 if self.is_banded else 1)
        edges = np.resize([-0.499, 0.499], len(self.mesh_cells))
        self.mesh = self.mesh_cells + edges if self.is_banded else self.values

    def positions(self, patients: pd.DataFrame, rng: np.random.Generator) -> Floats:
        values = np.zeros(len(patients)) if self.name is None else patients[f"x_{self.name}"].to_numpy(float)
        if not self.is_banded:
            return values
        bands = np.interp(values, self.values, np.arange(len(self.values)))
        return np.asarray(bands + rng.uniform(-0.4, 0.4, len(values)))

    def centre(self, cell: int) -> float:
        return float(cell if self.is_banded else self.values[cell])

    def mark(self, axis: Axis, room: int) -> None:
        if self.name is None:
            axis.set_ticks([])
            return
        axis.set_label_text(style.label(self.name))
        if self.is_banded:
            style.name_ticks(axis, self.levels or [f"{value:g}" for value in self.values], room)


def frame(axes: Axes, across: SliceAxis, up: SliceAxis) -> None:
    across.mark(axes.xaxis, room=30)
    up.mark(axes.yaxis, room=1000)
    axes.set(xlim=across.mesh[[0, -1]], ylim=up.mesh[[0, -1]])
    axes.spines[:].set_visible(True)


def _region(holds: "pd.Series[bool]", across: SliceAxis, up: SliceAxis) -> Floats:
    inside = np.zeros((len(up.values), len(across.values)))
    inside[up.cells, across.cells] = holds.to_numpy(bool, na_value=False)
    return inside


def on_mesh(holds: "pd.Series[bool]", across: SliceAxis, up: SliceAxis) -> tuple[Floats, Floats, Floats]:
    """Returns the arguments for a contour around the points of a slice where something `holds`."""
    return across.mesh, up.mesh, _region(holds, across, up)[np.ix_(up.mesh_cells, across.mesh_cells)]


def draw_regions(
    axes: Axes, points: pd.DataFrame, across: SliceAxis, up: SliceAxis, arms: list[str], colour: str
) -> set[str]:
    """Returns the arms that are best somewhere."""
    for n, arm in enumerate(arms):
        best, learned = (on_mesh(points[column] == arm, across, up) for column in ("best", "learned"))
        if best[2].any():
            axes.contourf(*best, [0.5, 1.5], colors=[_TINTS[n % len(_TINTS)]], zorder=0)
        # The other arms' outlines already hold the first one's.
        if n and 0 < best[2].mean() < 1:
            axes.contour(*best, [0.5], colors=[style.GREY], linewidths=1, linestyles="dashed")
        if n and 0 < learned[2].mean() < 1:
            axes.contour(*learned, [0.5], colors=[colour], linewidths=1.8, zorder=3)
        given = _region((points["learned"] == arm) & points.get("is_due", True), across, up)
        if given.mean() >= _SMALLEST_NAMED_REGION:
            depth = np.asarray(distance_transform_edt(np.pad(given, 1)))[1:-1, 1:-1]
            deepest = np.argwhere(depth == depth.max())
            row, column = deepest[np.square(deepest - deepest.mean(axis=0)).sum(axis=1).argmin()]
            axes.text(
                across.centre(int(column)),
                up.centre(int(row)),
                f"gives {style.label(arm, 14)}",
                fontsize=style.TEXT_SIZE - 2,
                ha="center",
                va="center",
                bbox={"facecolor": "white", "edgecolor": colour, "linewidth": 0.6, "pad": 1.5},
                zorder=4,
                in_layout=False,
            )
    return set(points["best"].dropna())


def _draw_patients(axes: Axes, patients: pd.DataFrame, across: SliceAxis, up: SliceAxis, colour: str) -> None:
    rng = np.random.default_rng(0)
    patients = patients.iloc[rng.permutation(len(patients))[:MOST_PATIENTS_DRAWN]]
    for fate, look in (("turned_away", _TURNED_AWAY), ("enrolled", _ENROLLED | {"color": colour})):
        drawn = patients[patients[fate]]
        axes.plot(across.positions(drawn, rng), up.positions(drawn, rng), **look)


def _keys(view: View, shaded: set[str]) -> list[tuple[str, Artist]]:
    patients: list[tuple[str, Artist]] = [
        ("enrolled", Line2D([], [], linestyle="", marker="o", markersize=4, color="#222")),
        ("turned away", Line2D([], [], linestyle="", marker="x", markersize=5, color=_TURNED_AWAY["color"])),
    ]
    return (patients if view.logs_per_policy else []) + region_keys(view.variant["arms"], shaded)


def region_keys(arms: list[str], shaded: set[str]) -> list[tuple[str, Artist]]:
    keys: list[tuple[str, Artist]] = [("learned boundary", Line2D([], [], color="#222", linewidth=1.8))]
    if len(shaded) > 1:
        keys.append(("true boundary", Line2D([], [], color=style.GREY, linewidth=1, linestyle="dashed")))
    return keys + [
        (f"{style.label(arm, 16)} is best", Patch(facecolor=_TINTS[n % len(_TINTS)], edgecolor="#bbbbbb"))
        for n, arm in enumerate(arms)
        if arm in shaded
    ]


def selection(
    results: Results, *, covariates: Sequence[str] | None = None, variant: str | None = None
) -> Figure:
    """The share of eligible patients offered a place, by covariate, in each policy's first five trials.

    By default, the two covariates of `boundaries` and then the study's first ones, up to six in all.
    """
    view, looks = View.of(results, variant), style.styles(results)
    levels = view.variant["covariates"]
    names = [covariates] if isinstance(covariates, str) else list(covariates or _leading(view))
    for name in names:
        if name not in levels:
            raise InputError(f"this run has no covariate {name!r}. {suggest(name, levels)}")
    figure, panels = style.panels(len(names), 2 if len(names) == 4 else 3, 2.1, sharey=True)
    columns = ["turned_away", *(f"x_{name}" for name in names)]
    for policy in view.policies:
        patients = pd.concat([view.judged(log)[columns] for log in view.logs(policy)], ignore_index=True)
        for axes, name in zip(panels, names, strict=True):
            values = patients[f"x_{name}"]
            is_discrete = levels[name] or values.nunique() <= MOST_DISCRETE_VALUES
            bins = values if is_discrete else np.ceil(values.rank(pct=True) * _BINS)
            offered = 1 - patients["turned_away"].groupby(bins).mean()
            axes.plot(values.groupby(bins).median(), offered, **looks[policy])
    for axes, name in zip(panels, names, strict=True):
        axes.set(xlabel=style.label(name), ylim=(-0.04, 1.04))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(axis="y")
        axes.locator_params("x", integer=True)
        if levels[name]:
            style.name_ticks(axes.xaxis, levels[name], room=30)
            axes.set_xlim(-0.5, len(levels[name]) - 0.5)
    figure.supylabel("Offered a place", fontsize=style.TEXT_SIZE)
    style.add_legend(figure, style.policy_keys(results, view.policies))
    return figure


def _leading(view: View) -> list[str]:
    sliced = [
        name for points in slices_of(view).values() for name in points[["x_name", "y_name"]].iloc[0].dropna()
    ]
    return list(dict.fromkeys([*sliced, *view.variant["covariates"]]))[:MOST_COVARIATES]
