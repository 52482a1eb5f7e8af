"""Runs the bundled `frugal` studies, and writes the tables and the plot of docs/frugal.md.

Repeating the command with the same --out resumes it, or only redraws if the runs are complete.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import NullFormatter

import simtrial

SHAPES = [
    "step",
    "wave",
    "2 of 20 covariates",
    "binary outcome",
    "three arms",
    "curved boundary",
    "count outcome",
    "no heterogeneity",
]
"""The populations of `frugal-shapes`, in its order. The last stays out of the means."""
RATIO = "policies.frugal.screen_ratio"


def run(name, replicates, given):
    """The study's trials, with each one's population."""
    study = simtrial.Study.from_file(name, {"replicates": replicates})
    trials = simtrial.run(study, given.out / name, jobs=given.jobs).trials
    if "population.kind" in trials:
        populations = trials["population.kind"].astype(str)
    else:
        populations = trials["population"].astype(str).map(lambda label: SHAPES[int(label[1:]) - 1])
    return trials.assign(population=populations, policy=trials["policy"].astype(str))


def mean_ratio(regrets, policy, reference):
    """The geometric mean, over the populations, of the ratio of mean regrets, and its Monte Carlo error.

    Populations share a replicate's random numbers, so the delta method takes a replicate as one draw.
    """
    means = regrets.groupby("population").transform("mean")
    ratio = np.exp(np.log(means[policy] / means[reference]).groupby("population").first().mean())
    influence = (regrets[policy] / means[policy] - regrets[reference] / means[reference]).groupby("replicate")
    return ratio, ratio * influence.mean().sem()


def ratio_cells(regrets):
    return {
        f"frugal / {reference}": "{:.2f} ± {:.2f}".format(*mean_ratio(regrets, "frugal", reference))
        for reference in ("published", "everyone")
    }


def comparison(trials):
    regrets = trials.pivot(index=["population", "replicate"], columns="policy", values="regret")
    rows = {}
    for population, own in trials.groupby("population", sort=False):
        regret, screened = (own.groupby("policy", sort=False)[column] for column in ("regret", "screened"))
        rows[population] = {
            **{policy: f"{values.mean():.4f} ± {values.sem():.4f}" for policy, values in regret},
            **({} if population == SHAPES[-1] else ratio_cells(regrets.loc[[population]])),
            "screened, published": f"{screened.mean()['published']:,.0f} ± {screened.sem()['published']:.0f}",
            "screened, frugal": f"{screened.mean()['frugal']:,.0f} ± {screened.sem()['frugal']:.0f}",
        }
    rows["geometric mean"] = ratio_cells(regrets.drop(SHAPES[-1], errors="ignore"))
    return pd.DataFrame(rows).T.fillna("")


def effort_table(trials):
    regrets = trials.pivot(index=["population", "replicate"], columns=RATIO, values="regret")
    rows = {}
    for setting, own in trials.groupby(RATIO):
        achieved = own["screened"] / own["enrolled"]
        rows[setting] = {
            "screened / enrolled": f"{achieved.mean():.2f}",
            "range over trials": f"{achieved.min():.2f} to {achieved.max():.2f}",
            "regret / regret at 1": "{:.2f} ± {:.2f}".format(*mean_ratio(regrets, setting, 1)),
        }
    return pd.DataFrame(rows).T.rename_axis("screen_ratio")


def plot(effort, scenarios, path):
    figure, panels = plt.subplots(2, 3, figsize=(10, 5.6), sharex=True, layout="constrained")
    published = scenarios[scenarios["policy"] == "published"]
    for panel, (population, trials) in zip(panels.flat, effort.groupby("population"), strict=True):
        for label, groups, style, colour in [
            ("frugal", trials.groupby(RATIO), "o-", "#0072b2"),
            (
                "interval with gp",
                published[published["population"] == population].groupby("policy"),
                "s",
                "#d55e00",
            ),
        ]:
            screened, regret = groups["screened"].mean() / groups["enrolled"].mean(), groups["regret"]
            panel.errorbar(screened, regret.mean(), regret.sem(), fmt=style, ms=4, color=colour, label=label)
        panel.set(xscale="log", ylim=(0, None), title=population.replace("scenario-", "Scenario "))
        panel.set_xticks(settings := sorted(set(trials[RATIO])), [f"{setting:g}" for setting in settings])
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.25)
    figure.supxlabel("patients screened for each one enrolled", fontsize=11)
    figure.supylabel("mean regret at 450 patients ± Monte Carlo error", fontsize=11)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder for the runs and tables.md")
    parser.add_argument("--images", type=Path, help="a folder for the plot (default: --out)")
    parser.add_argument("--replicates", type=int, default=200, help="of each scenario")
    parser.add_argument("--shape-replicates", type=int, default=100, help="of each other population")
    parser.add_argument("--effort-replicates", type=int, default=30, help="at each screening effort")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()

    scenarios = run("frugal-scenarios", given.replicates, given)
    shapes = run("frugal-shapes", given.shape_replicates, given)
    effort = run("frugal-effort", given.effort_replicates, given)
    tables = {
        "Scenarios": comparison(scenarios),
        "Shapes": comparison(shapes),
        "Effort": effort_table(effort),
    }
    text = "\n".join(f"## {name}\n\n{t.to_markdown(disable_numparse=True)}\n" for name, t in tables.items())
    (given.out / "tables.md").write_text(text, encoding="utf-8")
    plot(effort, scenarios, (given.images or given.out) / "frugal-effort.png")
    print(text)


if __name__ == "__main__":
    main()
