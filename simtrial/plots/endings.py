"""When monitored trials end, and with what conclusion."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simtrial.errors import InputError
from simtrial.plots import style
from simtrial.plots.view import View
from simtrial.results.looks import monitor_of
from simtrial.results.stored import Results

_LOOKS: dict[str, style.LineStyle] = {
    "efficacy": {"facecolor": "#117733"},
    "futility": {"facecolor": "#CC6677", "hatch": "////"},
    "equivalence": {"facecolor": "#88CCEE", "hatch": "...."},
    "settled": {"facecolor": "#DDCC77", "hatch": "xx"},
    "none": {"facecolor": "#cccccc"},
}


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
        axes.set(xlabel="LineStyle", xlim=(0.4, looks[-1] + 0.6))
        style.name_panel(axes, name)
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="y")
    for axes in panels[::3]:
        axes.set_ylabel("Trials ending there")
    style.add_legend(figure, [(name, Patch(**look)) for name, look in drawn.items()])
    return figure
