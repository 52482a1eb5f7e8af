"""The plots of a trial whose outcome is a time to an event."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from simtrial.contracts import Floats, kaplan_meier
from simtrial.errors import InputError
from simtrial.plots import style
from simtrial.plots.progress import over_time
from simtrial.plots.view import View
from simtrial.results.stored import Results

_ENDINGS = ["outcome", "censored", "dropped_out"]
_HORIZON: style.LineStyle = {"color": style.GREY, "linestyle": ":", "linewidth": 1}
# In points: where the numbers at risk begin below a panel, and the height of a row of them.
_RISK_TOP, _RISK_ROW = 33, 10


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
