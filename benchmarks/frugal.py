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


def run(name, replicates, given, grid=None):
    """The study's trials, with each one's population."""
    study = simtrial.Study.from_file(name, {"replicates": replicates})
    if grid:
        study = study.replace({"grid": study.grid | grid})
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


def effort_curve(effort, scenarios):
    """Rows by design. `everyone` and the default `frugal` have been run already, on the same patients."""
    shared = scenarios[scenarios["replicate"].isin(effort["replicate"])]
    trials = pd.concat(
        [
            effort.assign(design=effort[RATIO].map("{:g}".format)),
            shared.assign(design=shared["policy"].replace({"everyone": "1", "frugal": "4"})),
        ]
    )
    regrets = trials.pivot(index=["population", "replicate"], columns="design", values="regret")
    screening = (trials["screened"] / trials["enrolled"]).groupby(trials["design"].to_numpy())
    curve = screening.agg(["mean", "min", "max"])
    curve[["regret", "error"]] = [mean_ratio(regrets, design, "1") for design in curve.index]
    return curve.sort_values("mean")


def effort_table(curve):
    rows = {
        design: {
            "screened / enrolled": f"{row['mean']:.2f}",
            "range over trials": f"{row['min']:.2f} to {row['max']:.2f}",
            "relative regret": f"{row['regret']:.2f} ± {row['error']:.2f}",
        }
        for design, row in curve.drop("published").iterrows()
    }
    return pd.DataFrame(rows).T.rename_axis("screen_ratio")


def plot(curve, path):
    figure, panel = plt.subplots(figsize=(6.5, 4), layout="constrained")
    for label, points, style, colour in [
        ("frugal", curve.drop("published"), "o-", "#0072b2"),
        ("interval with gp", curve.loc[["published"]], "s", "#d55e00"),
    ]:
        panel.errorbar(
            *points[["mean", "regret", "error"]].T.to_numpy(), fmt=style, color=colour, label=label
        )
    panel.set(xscale="log", ylim=(0, None), title="Six scenarios, 450 patients, ± Monte Carlo error")
    panel.set(
        xlabel="patients screened for each one enrolled", ylabel="regret, relative to enrolling everyone"
    )
    panel.set_xticks([1, 2, 4, 8, 16], ["1", "2", "4", "8", "16"])
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid(alpha=0.25)
    panel.legend(frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="a folder for the runs and tables.md")
    parser.add_argument("--images", type=Path, help="a folder for the plot (default: --out)")
    parser.add_argument("--replicates", type=int, default=200, help="of each scenario")
    parser.add_argument("--shape-replicates", type=int, default=100, help="of each other population")
    parser.add_argument("--effort-replicates", type=int, default=50, help="at each screening effort")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()

    scenarios = run("frugal-scenarios", given.replicates, given)
    shapes = run("frugal-shapes", given.shape_replicates, given)
    effort = effort_curve(
        run("frugal-effort", given.effort_replicates, given, {RATIO: [2, 8, 16]}), scenarios
    )
    tables = {
        "Scenarios": comparison(scenarios),
        "Shapes": comparison(shapes),
        "Effort": effort_table(effort),
    }
    text = "\n".join(f"## {name}\n\n{t.to_markdown(disable_numparse=True)}\n" for name, t in tables.items())
    (given.out / "tables.md").write_text(text, encoding="utf-8")
    plot(effort, (given.images or given.out) / "frugal-effort.png")
    print(text)


if __name__ == "__main__":
    main()
