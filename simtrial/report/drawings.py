"""The report's figures, as SVG to set inside the page, with their captions."""

import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from simtrial import plots
from simtrial.plots.enrollment import MOST_COVARIATES, MOST_PATIENTS_DRAWN, slices_of
from simtrial.plots.performance import trade
from simtrial.plots.style import LineStyle
from simtrial.plots.view import View
from simtrial.report.scale import glossary
from simtrial.results.advice import Advice
from simtrial.results.grid_words import key_in_words, variant_in_words
from simtrial.results.looks import monitor_of
from simtrial.results.stored import Results
from simtrial.results.wording import counted, listing

MOST_OPTIONS_DRAWN = 24
_AGAINST = {"screened": "screenings", "months": "calendar time", "cost": "cost"}
_SURVIVAL_CAPTION = (
    "Each policy's first trial, with the numbers still at risk below. The area under a curve, up to the "
    "horizon, is its restricted mean time. The curves are not weighted, so where a policy selects patients "
    "or picks their arms, they do not show the population's effect."
)


class Drawing(NamedTuple):
    title: str
    svg: Markup
    caption: str


def trade_drawings(
    advice: Advice, looks: dict[str, LineStyle], keys: Collection[str], currency: str
) -> Iterator[Drawing]:
    options, caption = advice.options, "Means over the replicates."
    if len(options) > MOST_OPTIONS_DRAWN:
        options = [each for each in options if each.is_advised]
    efforts = {(each.patients, each.screened, each.months, each.cost) for each in options}
    if len(efforts) < 2 or len(options) > MOST_OPTIONS_DRAWN:
        return
    if any(each.is_advised for each in options):
        caption += " Solid bars mark the choice."
    if not all(each.is_enough for each in options):
        caption += " A hatched design still fell short at the largest size tried."
    if any(each.is_late for each in options):
        caption += " A late one misses the deadline too often."
    if keys:
        caption += f" Each label begins with the variant's {listing([*keys])}."
    options = [replace(each, variant=variant_in_words(each.variant)) for each in options]
    title = f"What each design takes to {advice.job}"
    yield Drawing(title, svg_of(partial(trade, options, looks, currency), "trade"), caption)


def variant_drawings(view: View) -> Iterator[Drawing]:
    def drawing(title: str, plot: Callable[..., Figure], caption: str) -> Drawing:
        return Drawing(
            title, svg_of(partial(plot, view.results, variant=view.name), view.name + title), caption
        )

    if not view.trials["enrolled"].any():
        return
    quality, others = view.measure.name.capitalize(), view.efforts[1:]
    if any(monitor_of(view.variant, name) for name in view.policies):
        caption = "The tables give these shares with their Monte Carlo errors."
        yield drawing("When the trials end, and why", plots.conclusions, caption)
    if has_curves := _has_curves(view):
        yield drawing(f"{quality} against patients", plots.learning_curve, _learning_caption(view))
    # Designs that enroll at one pace would only repeat that plot.
    if has_curves and view.trials.groupby("policy")[["screened", "days"]].mean().nunique().max() > 1:
        yield drawing(
            f"{quality} against {listing([_AGAINST[name] for name in others])}",
            partial(plots.learning_curve, against=others),
            "The same checkpoints, placed by what it took to reach them. A policy that saves patients may "
            "still need more screenings or more time.",
        )
    logs = view.logs_per_policy
    first = "first trial" if logs == 1 else f"first {logs} trials"
    spread = "Each policy's" if logs == 1 else "The mean and range of each policy's"
    if logs:
        yield drawing("Accrual", plots.accrual, f"{spread} {first}, until enrollment closed.")
    if logs and view.measure.horizon:
        caption = f"{spread} {first}, until follow-up ended. A model learns mostly from the events."
        yield drawing("Events over calendar time", plots.events_over_time, caption)
        yield drawing("Kaplan-Meier curves", plots.survival_curves, _SURVIVAL_CAPTION)
    if view.trials["arrived"].ne(view.trials["observed"]).any():
        yield drawing("Patient flow", plots.patient_flow, "Patients in one trial, on average.")
    if slices_of(view):
        title = "Who was enrolled, and the rule learned" if logs else "The rule learned"
        yield drawing(title, plots.boundaries, _boundaries_caption(view))
    if logs and view.trials["turned_away"].any():
        count = len(view.variant["covariates"])
        some = f" These are {MOST_COVARIATES} of the {count} covariates." if count > MOST_COVARIATES else ""
        caption = f"Of the eligible patients in each policy's {first}, run-in included.{some}"
        yield drawing("Who was offered a place", plots.selection, caption)


def grid_drawings(results: Results) -> Iterator[Drawing]:
    variants = results.manifest["variants"]
    keys = variants[0]["grid"]
    caption = "At full size. Thin bars are 95% Monte Carlo intervals."
    if len(keys) > 1:
        caption += " Points average over the other grid keys, and pale bars span those variants."
    for key in keys:
        if len({each["grid"][key] for each in variants}) > 1:
            yield Drawing(
                f"By {key_in_words(key)}", svg_of(partial(plots.over_grid, results, key=key), key), caption
            )


def _has_curves(view: View) -> bool:
    """Whether the rules were scored at several sizes, and not all alike."""
    if not view.measure.has_rule or len(view.study["checkpoints"]) < 2:
        return False
    scores = np.concatenate([view.curves[name].figures[..., -1].ravel() for name in view.policies])
    return len(np.unique(scores[~np.isnan(scores)])) > 1


def _learning_caption(view: View) -> str:
    count = len(view.curves[view.policies[0]].replicates)
    caption = f"The rule learned by each checkpoint, over {counted(count, 'replicate')}."
    if count > 1:
        caption += f" Bands are 95% Monte Carlo intervals{glossary(view.measure).on_bands}."
    return caption


def _boundaries_caption(view: View) -> str:
    patients = f", with up to {MOST_PATIENTS_DRAWN} of its patients" if view.logs_per_policy else ""
    caption = f"Each policy's first trial{patients}. Labels name the arm that the learned rule gives."
    if len(view.variant["covariates"]) > 2:
        caption += (
            " Boundaries hold the other covariates at typical values, while the patients vary in all of them,"
            " so the two need not line up."
        )
    return caption + glossary(view.measure).on_boundaries


def svg_of(plot: Callable[[], Figure], name: str) -> Markup:
    """A plot as SVG, whatever the user's matplotlib settings. `name` keeps ids apart within the page."""
    text = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": ascii(name)}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        plot().savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    # Matplotlib has escaped every name, so none can hold the brackets of a tag.
    return Markup(re.sub(r"\s*(<[^>]*>)", _shortened, svg[svg.index("<svg") :]))


def _shortened(tag: re.Match[str]) -> str:
    text = re.sub(r'^<g id="[^"]*"', "<g", " ".join(tag[1].split()))
    text = re.sub(r"'DejaVu Sans'(, '[^']*')*(, sans-serif)?", "sans-serif", text)
    return re.sub(r"(\.\d\d)\d+", r"\1", text)
