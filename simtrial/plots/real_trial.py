"""The plots of one real trial: its patients' flow, and its effect within groups of them."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simtrial.analysis.subgroups import GroupEffect, benefit_by_prediction, effect_among, subgroups
from simtrial.contracts import Flags
from simtrial.plots import style
from simtrial.plots.consort import Stages, flow_diagrams
from simtrial.results.findings import Findings
from simtrial.results.wording import number

FOREST_PARTS, CURVE_PARTS = 3, 5
_OBSERVED: style.LineStyle = {"color": style.COLOURS[0], "marker": "s", "markersize": 4, "linestyle": "none"}
_PREDICTED: style.LineStyle = {"color": style.COLOURS[1], "marker": "o", "markersize": 4, "fillstyle": "none"}
_ZERO: style.LineStyle = {"color": style.GREY, "linewidth": 0.8}


def patient_flow(found: Findings) -> Figure:
    patients, assignments, arms = found.record.patients, found.record.assignments, found.design.setting.arms
    whole = _follow_up(found, np.ones(len(assignments.arm), dtype=bool), sum(found.unrecorded))
    if "screened" in found.row:
        exits = {
            "ineligible": found.row["ineligible"],
            "turned away by policy": found.row["turned_away"],
            "offered, not randomized": patients.offered.sum() - len(assignments.arm),
        }
        whole.insert(0, ("Screened", len(patients.day), exits))
    by_arm = [
        (name, style.COLOURS[1], _follow_up(found, assignments.arm == arm, found.unrecorded[arm]))
        for arm, name in enumerate(arms)
    ]
    return flow_diagrams([("All patients", style.COLOURS[0], whole), *by_arm])


def _follow_up(found: Findings, assignments: Flags, unrecorded: int) -> Stages:
    measured = found.record.measurements
    own = assignments[measured.assignment]
    known = own & ~np.isnan(measured.value)
    exits = {
        "no outcome": unrecorded + own.sum() - known.sum(),
        "awaited": assignments.sum() - own.sum(),
        "censored": (known & measured.censored).sum(),
    }
    last = "Event observed" if "events" in found.row else "Outcome observed"
    return [
        ("Randomized", assignments.sum() + unrecorded, exits),
        (last, (known & ~measured.censored).sum(), {}),
    ]


def forest(found: Findings, covariates: Sequence[str], arm: int, title: str) -> Figure:
    """That arm against the control, on the analysis's measure, which the axis's `title` names."""
    record, design, plan = found.record, found.design, found.design.analysis

    def effect(patients: Flags) -> GroupEffect:
        return effect_among(record, design, patients, arm, plan.measure)

    overall = effect(record.patients.eligible)
    rows: list[tuple[str, GroupEffect | None]] = [("All patients", overall)]
    for name in covariates:
        groups = subgroups(record, design, name, FOREST_PARTS)
        rows += [(name, None), *((group.name, effect(group.patients)) for group in groups)]
    figure, (axes,) = style.panels(1, 1, 0.9 + 0.19 * len(rows))
    null = float(plan.is_ratio)
    figures = np.array([null, *(each for _, own in rows if own for each in own[1:])])
    figures = figures[np.isfinite(figures) & ((figures > 0) | (not plan.is_ratio))]
    low, high = float(figures.min()), float(figures.max())
    if plan.is_ratio:
        low, high = max(low, 0.02) / 1.05, min(high, 50) * 1.05
        style.logarithmic(axes.xaxis, low, high)
    else:
        low, high = low - 0.03 * (high - low or 1), high + 0.03 * (high - low or 1)
    axes.set(xlim=(low, high), ylim=(len(rows) - 0.4, -0.6), xlabel=style.label(title, 90))
    axes.axvline(null, **_ZERO)
    if low < overall.estimate < high:
        axes.axvline(overall.estimate, color=style.COLOURS[1], linewidth=0.8, linestyle="--")
    for y, (_, own) in enumerate(rows):
        if own:
            axes.plot(np.clip([own.lower, own.upper], low, high), [y, y], color=style.COLOURS[0], linewidth=1)
            axes.plot([own.estimate] if low < own.estimate < high else [math.nan], [y], **_OBSERVED)
    names = [style.label(name, 26) + (f" (n = {own.outcomes:,})" if own else "") for name, own in rows]
    axes.set_yticks(range(len(rows)), names)
    for label, (_, own) in zip(axes.get_yticklabels(), rows, strict=True):
        label.set_fontweight("bold" if own is None or own is overall else "normal")
    right = axes.secondary_yaxis("right")
    right.set_yticks(range(len(rows)), [_figures(own) if own else "" for _, own in rows])
    for each, side in ((axes, "left"), (right, "right")):
        each.tick_params(axis="y", length=0, labelsize=style.TEXT_SIZE - 1)
        each.spines[side].set_visible(False)
    return figure


def _figures(effect: GroupEffect) -> str:
    if math.isnan(effect.estimate):
        return "no estimate"
    return "{} ({} to {})".format(*("∞" if each == math.inf else number(each) for each in effect[1:]))


def effect_by_covariate(found: Findings, covariates: Sequence[str], arm: int, title: str) -> Figure:
    """The difference from the control in groups along each covariate, and the model's for the same groups."""
    record, design = found.record, found.design
    figure, panels = style.panels(len(covariates), 3, 2.6, sharey=True)
    for axes, name in zip(panels, covariates, strict=True):
        groups = list(subgroups(record, design, name, CURVE_PARTS))
        numeric = [group for group in groups if not math.isnan(group.position)]
        if is_curve := len(numeric) > 2:
            groups, positions = numeric, [group.position for group in numeric]
        else:
            positions = list(range(len(groups)))
            style.name_ticks(axes.xaxis, [group.name for group in groups], 30)
        _draw(axes, positions, [effect_among(record, design, g.patients, arm, "difference") for g in groups])
        if found.predicted is not None:
            contrasts = design.setting.sign * (found.predicted[:, arm] - found.predicted[:, 0])
            means = [contrasts[group.patients].mean() for group in groups]
            axes.plot(positions, means, linestyle="-" if is_curve else "none", **_PREDICTED)
        axes.set_xlabel(style.label(name))
    panels[0].set_ylabel(style.label(title, 40))
    _add_legend(figure, "observed", "the rule's model" if found.predicted is not None else None)
    return figure


def held_out_benefit(found: Findings, title: str) -> Figure:
    assert found.held_out is not None
    predicted, observed = zip(*benefit_by_prediction(found.held_out, found.design.setting.costs), strict=True)
    figure, (axes,) = style.panels(1, 1, 2.6)
    positions = list(range(len(observed)))
    _draw(axes, positions, observed)
    if found.predicted is not None:
        axes.plot(positions, predicted, **_PREDICTED)
    axes.set_xticks(positions, ["lowest", *map(str, range(2, len(positions))), "highest"])
    axes.set(xlabel="Equal groups, by predicted benefit", ylabel=style.label(title, 40))
    _add_legend(figure, "observed", "predicted" if found.predicted is not None else None)
    return figure


def _draw(axes: Axes, positions: Sequence[float], effects: Sequence[GroupEffect]) -> None:
    _, estimates, lower, upper = zip(*effects, strict=True)
    axes.axhline(0, **_ZERO)
    axes.vlines(positions, lower, upper, color=style.COLOURS[0], linewidth=1)
    axes.plot(positions, estimates, **_OBSERVED)
    axes.margins(x=0.12)


def _add_legend(figure: Figure, observed: str, predicted: str | None) -> None:
    keys = ((f"{observed}, with its 95% interval", _OBSERVED), (predicted, _PREDICTED))
    style.add_legend(figure, [(text, Line2D([], [], **look)) for text, look in keys if text])
