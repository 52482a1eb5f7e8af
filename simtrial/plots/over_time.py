"""Plots of a trial as time passes: accrual, events, Kaplan-Meier curves and interim looks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simtrial.contracts import Floats, kaplan_meier
from simtrial.errors import InputError
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.looks import monitor_of
from simtrial.results.stored import Results

_POINTS = 61
_ENDINGS = ["outcome", "censored", "dropped_out"]
_HORIZON: style.LineStyle = {"color": style.GREY, "linestyle": ":", "linewidth": 1}
# In points: where the numbers at risk begin below a panel, and the height of a row of them.
_RISK_TOP, _RISK_ROW = 33, 10
_LOOKS: dict[str, style.LineStyle] = {
    "efficacy": {"facecolor": "#117733"},
    "futility": {"facecolor": "#CC6677", "hatch": "////"},
    "equivalence": {"facecolor": "#88CCEE", "hatch": "...."},
    "settled": {"facecolor": "#DDCC77", "hatch": "xx"},
    "none": {"facecolor": "#cccccc"},
}


def accrual(results: Results, *, variant: str | None = None) -> Figure:
    """Patients randomized and screened over time: the mean and range of each policy's first five trials."""
    tallies = {
        style.AXIS_TITLES["patients"]: {"randomized": 1},
        style.AXIS_TITLES["screened"]: {"screened": 1},
    }
    return over_time(View.of(results, variant), tallies, until=["enrollment_closed"])


def over_time(view: View, tallies: Mapping[str, Mapping[str, int]], until: list[str]) -> Figure:
    """A panel for each tally, which says what each of the log's events adds, up to the last of `until`."""
    looks = style.styles(view.results)
    figure, panels = style.panels(len(tallies), 2, 2.6)
    for name in view.policies:
        logs = [_first_stage(log)[["time", "event"]] for log in view.logs(name)]
        days = np.linspace(0, max(log["time"][log["event"].isin(until)].max() for log in logs), _POINTS)
        months, look = days / DAYS_A_MONTH, looks[name]
        for axes, tally in zip(panels, tallies.values(), strict=True):
            counts = np.array([_counts(log, tally, days) for log in logs])
            axes.plot(months, counts.mean(axis=0), markevery=_POINTS // 4, **look)
            axes.fill_between(
                months, counts.min(axis=0), counts.max(axis=0), **style.band(look, len(view.policies))
            )
    for axes, title in zip(panels, tallies, strict=True):
        axes.set(xlabel="Months from the start", ylabel=title, xlim=(0, None))
        axes.set_ylim(0, max(axes.get_ylim()[1], 5))
        axes.grid()
    style.add_legend(figure, style.policy_keys(view.results, view.policies))
    return figure


def _first_stage(log: pd.DataFrame) -> pd.DataFrame:
    return log[~log["stage"].isin([2])] if "stage" in log else log


def _counts(log: pd.DataFrame, tally: Mapping[str, int], days: Floats) -> Floats:
    so_far = [np.searchsorted(log["time"][log["event"] == event], days, side="right") for event in tally]
    return np.asarray(np.array([*tally.values()]) @ so_far)


def events_over_time(results: Results, *, variant: str | None = None) -> Figure:
    """Events and patients at risk over calendar time: the mean and range of the first five trials."""
    tallies = {"Events": {"outcome": 1}, "Patients at risk": {"randomized": 1} | dict.fromkeys(_ENDINGS, -1)}
    return over_time(_view(results, variant), tallies, until=[*_ENDINGS, "enrollment_closed"])


def survival_curves(results: Results, *, variant: str | None = None) -> Figure:
    """Each arm's Kaplan-Meier curve in each policy's first trial, unweighted, with the numbers at risk."""
    view = _view(results, variant)
    looks = {arm: _arm_style(n) for n, arm in enumerate(view.variant["arms"])}
    followed = {name: _followed(next(view.logs(name))) for name in view.policies}
    horizon = view.variant["outcome"]["horizon"]
    longest = max(horizon, *(each["outcome"].to_numpy().max(initial=0) for each in followed.values()))
    ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 3, 5, 6, 10]).tick_values(0, longest))
    ticks = ticks[ticks <= longest * (1 + 1e-9)]
    figure, panels = style.panels(len(followed), 3, 2.7 + len(looks) * _RISK_ROW / 72, sharey=True)
    for axes, (name, patients) in zip(panels, followed.items(), strict=True):
        for row, (arm, look) in enumerate(looks.items()):
            own = patients[patients["arm"] == arm]
            _draw_curve(axes, own, look)
            _write_at_risk(axes, own["outcome"].to_numpy(), ticks, row, look["color"])
        axes.axvline(horizon, **_HORIZON)
        axes.set(xticks=ticks, yticks=np.linspace(0, 1, 5), xlim=(0, 1.04 * longest), ylim=(0, 1.02))
        axes.set_xlabel(f"{view.measure.unit.capitalize()} from randomization")
        style.name_panel(axes, name)
        axes.grid()
    for axes in panels[::3]:
        axes.set_ylabel("Share with no event")
    keys: list[tuple[str, Artist]] = [
        (style.label(arm), Line2D([], [], **look)) for arm, look in looks.items()
    ]
    style.add_legend(figure, [*keys, ("horizon", Line2D([], [], **_HORIZON))])
    return figure


def _view(results: Results, variant: str | None) -> View:
    view = View.of(results, variant)
    if not view.measure.horizon:
        raise InputError("this plot needs times to an event, and these trials have another kind of outcome.")
    return view


def _arm_style(arm: int) -> style.LineStyle:
    """An arm's line style, from the far end of the palette, since the near end stands for policies."""
    colours = style.COLOURS[::-1]
    return {"color": colours[arm % len(colours)], "linestyle": style.DASHES[arm % len(style.DASHES)]}


def _followed(log: pd.DataFrame) -> pd.DataFrame:
    return log[log["event"].isin(_ENDINGS) & log["outcome"].notna()]


def _draw_curve(axes: Axes, patients: pd.DataFrame, look: style.LineStyle) -> None:
    time = patients["outcome"].to_numpy()
    if len(time):
        curve = kaplan_meier(time, patients["event"].eq("outcome").to_numpy())
        survival = np.append(1, curve.survival)
        axes.step([0, *curve.times, time.max()], [*survival, survival[-1]], where="post", **look)


def _write_at_risk(axes: Axes, time: Floats, ticks: Floats, row: int, colour: str) -> None:
    for tick in ticks:
        axes.annotate(
            f"{np.count_nonzero(time >= tick * (1 - 1e-9)):,}",
            (tick, 0),
            (0, -_RISK_TOP - row * _RISK_ROW),
            textcoords="offset points",
            ha="center",
            va="top",
            color=colour,
            fontsize=style.TEXT_SIZE - 1,
        )


def conclusions(results: Results, *, variant: str | None = None) -> Figure:
    """For each policy with a monitor, the share of trials that ended at each look, by their conclusion."""
    view = View.of(results, variant)
    names = [name for name in view.policies if monitor_of(view.variant, name)]
    if not names:
        raise InputError("this plot needs interim looks, and these trials have no monitor.")
    figure, panels = style.panels(len(names), 3, 2.2, sharey=True)
    trials = view.trials[view.trials["policy"].isin(names)]
    drawn = {name: look for name, look in _LOOKS.items() if trials["conclusion"].eq(name).any()}
    for axes, name in zip(panels, names, strict=True):
        own = trials[trials["policy"] == name]
        looks, below = np.arange(1, own["looks"].max() + 1), 0.0
        for conclusion, look in drawn.items():
            ended = own["looks"][own["conclusion"] == conclusion].to_numpy()
            shares = (ended == looks[:, None]).sum(axis=1) / len(own)
            axes.bar(looks, shares, 0.7, below, **look)
            below = below + shares
        axes.set(xlabel="Look", xlim=(0.4, looks[-1] + 0.6))
        style.name_panel(axes, name)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="y")
    for axes in panels[::3]:
        axes.set_ylabel("Trials ending there")
    style.add_legend(figure, [(name, Patch(**look)) for name, look in drawn.items()])
    return figure
