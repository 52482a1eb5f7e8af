"""Patients screened and randomized as the months pass."""

import numpy as np
from matplotlib.figure import Figure

from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.stored import Results
from simtrial.study.units import DAYS_A_MONTH

_EVENTS = {"randomized": style.AXIS_TITLES["patients"], "screened": style.AXIS_TITLES["screened"]}
_POINTS = 61


def accrual(results: Results, *, variant: str | None = None) -> Figure:
    """Patients randomized and screened over time: the mean and range of each policy's first five trials."""
    view, looks = View.of(results, variant), style.looks(results)
    figure, panels = style.panels(len(_EVENTS), 2, 2.6)
    for name in view.policies:
        trials = [
            {
                event: log["time"][log["event"] == event].to_numpy()
                for event in (*_EVENTS, "enrollment_closed")
            }
            for log in view.logs(name)
        ]
        days = np.linspace(0, max(times["enrollment_closed"][0] for times in trials), _POINTS)
        months, look = days / DAYS_A_MONTH, looks[name]
        for axes, event in zip(panels, _EVENTS, strict=True):
            counts = np.array([np.searchsorted(times[event], days, side="right") for times in trials])
            axes.plot(months, counts.mean(axis=0), markevery=_POINTS // 4, **look)
            axes.fill_between(
                months, counts.min(axis=0), counts.max(axis=0), **style.band(look, len(view.policies))
            )
    for axes, title in zip(panels, _EVENTS.values(), strict=True):
        axes.set(xlabel="Months from the start", ylabel=title, xlim=(0, None))
        axes.set_ylim(0, max(axes.get_ylim()[1], 5))
        axes.grid(color="#eeeeee")
    style.add_legend(figure, style.policy_keys(results, view.policies))
    return figure
