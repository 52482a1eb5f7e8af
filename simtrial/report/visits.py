"""The report's figures of a trial with visits, or with two stages."""

from collections.abc import Iterator
from functools import partial

from simtrial.plots import visits as plots
from simtrial.plots.view import View
from simtrial.report.drawings import Drawing, svg_of

AMONG_THOSE_RANDOMIZED_AGAIN = "Its shares are of the trial's patients who were randomized again."


def visit_drawings(view: View) -> Iterator[Drawing]:
    if plots.second_slices(view):
        caption = (
            "Each policy's first trial. Labels name the second arm that the learned rule gives. Other "
            "covariates and readings are held at values typical of those who were randomized again."
        )
        plot = partial(plots.second_boundaries, view.results, variant=view.name)
        yield Drawing("The second part of the rule", svg_of(plot, view.name + "second"), caption)
    if view.variant.get("visits") and view.logs_per_policy and view.trials["enrolled"].any():
        caption = (
            f"The first trial of “{view.policies[0]}”. Thin lines are up to {plots.MOST_PATHS_DRAWN} "
            "patients an arm. Thick ones are plain means of those seen, so dropout may bias them."
        )
        caption += " The dotted line is the second randomization." * bool(view.variant["second"])
        plot = partial(plots.paths, view.results, variant=view.name)
        yield Drawing("The patients' paths", svg_of(plot, view.name + "paths"), caption)
