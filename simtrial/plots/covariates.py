"""How the chance of being offered a place varies with each covariate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from simtrial.errors import InputError, suggest
from simtrial.evaluation.decision_regions import MOST_DISCRETE_VALUES
from simtrial.plots import style
from simtrial.plots.regions import slices_of
from simtrial.plots.view import View
from simtrial.results.stored import Results

MOST_COVARIATES = 6
_BINS = 8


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
