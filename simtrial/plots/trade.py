"""The trade between patients, time and money."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from simtrial.plots import style
from simtrial.results.advice import Option
from simtrial.results.wording import amount

_TITLES = {"patients": "Patients", "screened": "Screenings", "months": "Months", "cost": "Cost"}
# In inches.
_ROW, _MARGIN = 0.24, 0.45


def trade(options: Sequence[Option], looks: Mapping[str, style.LineStyle]) -> Figure:
    """A bar for each design and effort. Those advised are solid, and those that fall short are hatched."""
    efforts = [name for name in _TITLES if name != "cost" or any(each.cost for each in options)]
    changes = [n > 0 and each.variant != options[n - 1].variant for n, each in enumerate(options)]
    places = [n + 0.5 * sum(changes[: n + 1]) for n in range(len(options))]
    figure, panels = style.panels(len(efforts), 4, _MARGIN + _ROW * (places[-1] + 1), sharey=True)
    for axes, effort in zip(panels, efforts, strict=True):
        for place, option in zip(places, options, strict=True):
            colour, size = looks.get(option.policy, {"color": style.GREY})["color"], getattr(option, effort)
            bar = axes.barh(
                place,
                size,
                0.7,
                facecolor=(colour, 1 if option.is_advised else 0.3 * option.is_enough),
                edgecolor=colour,
                linewidth=0.6,
                hatch=None if option.is_enough else "////",
            )
            text = "over " * (not option.is_enough) + amount(effort, size).replace(" million", "M")
            text += " (late)" * (option.is_late and effort == "months")
            weight = "bold" if option.is_advised else "normal"
            axes.bar_label(bar, [text], padding=3, fontsize=style.TEXT_SIZE - 1, fontweight=weight)
        axes.set_title(_TITLES[effort], fontsize=style.TEXT_SIZE, loc="left")
        room = 2.8 if effort == "months" and any(each.is_late for each in options) else 1.7
        axes.set(xticks=[], xlim=(0, room * max(getattr(each, effort) for each in options) or 1))
        axes.spines["bottom"].set_visible(False)
        axes.tick_params(axis="y", length=0)
    names = [
        ": ".join(style.label(part, 22) for part in (each.variant, each.policy) if part) for each in options
    ]
    panels[0].set_yticks(places, names)
    panels[0].set_ylim(places[-1] + 0.6, -0.6)
    for tick, option in zip(panels[0].get_yticklabels(), options, strict=True):
        tick.set_fontweight("bold" if option.is_advised else "normal")
    return figure
