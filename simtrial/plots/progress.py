"""Counts of patients as the months pass."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simtrial.contracts import Floats
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.stored import Results

_POINTS = 61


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
        logs = [log[["time", "event"]] for log in view.logs(name)]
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


def _counts(log: pd.DataFrame, tally: Mapping[str, int], days: Floats) -> Floats:
    so_far = [np.searchsorted(log["time"][log["event"] == event], days, side="right") for event in tally]
    return np.asarray(np.array([*tally.values()]) @ so_far)
