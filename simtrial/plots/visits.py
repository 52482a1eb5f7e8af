"""Plots of follow-up: the patients' paths through their visits, and the second part of a two-stage rule."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simtrial.contracts.second_stage import FIRST
from simtrial.errors import InputError
from simtrial.plots import enrollment, style
from simtrial.plots.view import View
from simtrial.results.stored import Results, table_of

MOST_PATHS_DRAWN = 30
MOST_ARMS_DRAWN = 6
MOST_PANELS = 12
_NOT_DUE = "#d0d0d0"
_LOST: style.LineStyle = {"linestyle": "", "marker": "x", "markersize": 4.5, "color": "#555", "mew": 0.9}


def paths(results: Results, *, variant: str | None = None) -> Figure:
    """The first policy's first trial, by first arm: some patients' readings, and the mean on each path."""
    view = View.of(results, variant)
    if not view.variant.get("visits"):
        raise InputError("this plot is of the readings at visits, and the study has none.")
    log, second = next(view.logs(view.policies[0])), view.variant["second"]
    values, days = _steps(log, view.variant)
    randomized = log[log["event"] == "randomized"].set_index("patient")
    first, again = (randomized["arm"][randomized["stage"] == n].reindex(values.index) for n in (1, 2))
    is_lost = values.index.isin(log["patient"][log["event"] == "dropped_out"])
    names = ["not randomized again", *second["arms"]] if second else ["mean"]
    branch = pd.Index(names[1:]).get_indexer(pd.Index(again)) + 1
    # Those who left before the fork would pull down the early means of those who had no need of it.
    came = log["patient"][log["visit"] == second["after"]] if second else values.index
    is_counted = values.index.isin(came)
    looks: list[dict[str, Any]] = [*style.styles_of(map(str, range(len(names)))).values()]
    arms = view.variant["arms"][:MOST_ARMS_DRAWN]
    figure, panels = style.panels(len(arms), 2 if len(arms) == 4 else 3, 3.2, sharey=True)
    for axes, arm in zip(panels, arms, strict=True):
        on_arm = (first == arm).to_numpy(bool, na_value=False)
        for row in np.flatnonzero(on_arm)[:MOST_PATHS_DRAWN]:
            _draw_patient(axes, days, values.iloc[row].to_numpy(), looks[branch[row]]["color"], is_lost[row])
        keys = []
        for n, (name, look) in enumerate(zip(names, looks, strict=True)):
            own = values[on_arm & is_counted & (branch == n)]
            (line,) = axes.plot(days, own.mean(), zorder=3, **look)
            line.set_linewidth(2.2)
            keys.append((line, f"{style.label(name, 20)}: {len(own):,}"))
        keys.append((Line2D([], [], **_LOST), f"left: {(on_arm & is_lost).sum():,} of {on_arm.sum():,}"))
        handles, texts = zip(*keys, strict=True)
        place: style.LineStyle = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "frameon": False}
        columns = 2 if len(arms) in (2, 4) else 1
        legend = axes.legend(
            handles, ["name"] * len(keys), ncols=columns, fontsize=style.TEXT_SIZE - 1, **place
        )
        for entry, text in zip(legend.get_texts(), texts, strict=True):
            entry.set_text(text)
        if second:
            fork = next(each["day"] for each in view.variant["visits"] if each["name"] == second["after"])
            axes.axvline(fork, color=style.GREY, linewidth=0.8, linestyle="dotted")
        axes.set_xticks(days, [style.label(name, 12) for name in values.columns])
        axes.set_xlabel("Visit, placed by its day")
        style.name_panel(axes, arm)
    unit = (
        view.study.get("units", {}).get("outcome") if len(values.columns) > len(_alike(view.variant)) else ""
    )
    panels[0].set_ylabel(style.label(unit or "Reading"))
    return figure


def _alike(variant: dict[str, Any]) -> list[dict[str, Any]]:
    """The visits that can share an axis: those of the outcome's kind, or else of the first visit's."""
    visits = variant["visits"]
    kinds = [each["outcome"]["kind"] for each in visits]
    kind = variant["outcome"]["kind"] if variant["outcome"]["kind"] in kinds else kinds[0]
    return [each for each in visits if each["outcome"]["kind"] == kind]


def _steps(log: pd.DataFrame, variant: dict[str, Any]) -> tuple[pd.DataFrame, list[float]]:
    """Return the patients by the steps that are drawn, and each step's day."""
    began = log[log["event"] == "randomized"].groupby("patient")["time"].min()
    made, visits = log[log["event"] == "measured"].set_index("patient"), _alike(variant)
    values = {each["name"]: made["outcome"][made["visit"] == each["name"]] for each in visits}
    days, ended = [each["day"] for each in visits], log[log["event"] == "outcome"].set_index("patient")
    if len(ended) and visits[0]["outcome"]["kind"] == variant["outcome"]["kind"]:
        values["outcome"] = ended["outcome"]
        days.append(float((ended["time"] - began).median()))
    return pd.DataFrame(values, began.index, dtype=float), days


def _draw_patient(axes: Axes, days: list[float], values: Any, colour: str, is_lost: bool) -> None:
    if len(seen := np.flatnonzero(~np.isnan(values))):
        axes.plot(np.take(days, seen), values[seen], color=colour, alpha=0.25, linewidth=0.6)
        if is_lost:
            axes.plot(days[seen[-1]], values[seen[-1]], **_LOST)


def second_slices(view: View) -> list[tuple[str, str, pd.DataFrame]]:
    """The stored slice of each policy and first arm."""
    points = view.rows_of(table_of(view.results, "second_boundaries"))
    stored = dict(list(points.groupby(["policy", FIRST]))) if len(points) else {}
    pairs = [(policy, arm) for policy in view.policies for arm in view.variant["arms"]]
    return [(*pair, stored[pair]) for pair in pairs if pair in stored][:MOST_PANELS]


def second_boundaries(results: Results, *, variant: str | None = None) -> Figure:
    """Each policy's first trial: the true and the learned second arm, after each first arm."""
    view, looks = View.of_rules(results, variant), style.styles(results)
    if not (slices := second_slices(view)):
        raise InputError("this plot is of a second stage, and no policy's first trial has had one.")
    arms = view.variant["second"]["arms"]
    figure, panels = style.panels(len(slices), 3 if len(view.variant["arms"]) % 3 == 0 else 2, 2.7)
    shaded: set[str] = set()
    for axes, (policy, first, points) in zip(panels, slices, strict=True):
        across, up = enrollment.SliceAxis(view, points, "x"), enrollment.SliceAxis(view, points, "y")
        shaded |= enrollment.draw_regions(axes, points, across, up, arms, looks[policy]["color"])
        if not (is_due := enrollment.on_mesh(points["is_due"], across, up))[2].all():
            axes.contourf(*is_due, [-0.5, 0.5], colors=[_NOT_DUE], zorder=3.5)
        enrollment.frame(axes, across, up)
        style.name_panel(axes, policy)
        axes.title.set_text(f"{style.label(policy, 16)}, after {style.label(first, 14)}")
    keys: list[tuple[str, Artist]] = enrollment.region_keys(arms, shaded)
    if not all(points["is_due"].all() for *_, points in slices):
        keys.append(("not randomized again", Patch(facecolor=_NOT_DUE)))
    style.add_legend(figure, keys)
    return figure
