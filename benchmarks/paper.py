"""Measure the tables and plots of docs/background/paper.md, from the bundled `paper` studies."""

import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from measured import DOCS, Rows, main, markdown, mean, percent, run, with_error

import simtrial

RUN_IN = 50
MAIN_STUDIES = ("paper", "paper-epochs")
METHODS = ["everyone-gp", "al-gp", "everyone-kernel", "al-bv", "ols", "owl", "minmaxpics"]
ACTIVE = ["al-gp", "al-bv"]
BLUE, ORANGE, GREEN, PINK, GREY, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#555555", "#56b4e9"

# Each plot's studies, and its policies with their colours. Those that enroll everyone are dashed.
PLOTS = {
    "methods": (
        ["paper"],
        {"al-gp": BLUE, "al-bv": ORANGE, "minmaxpics": GREEN, "ols": GREY, "owl": PINK},
    ),
    "selection": (
        MAIN_STUDIES,
        {"al-gp": BLUE, "everyone-gp": BLUE, "al-bv": ORANGE, "everyone-kernel": ORANGE, "epochs": GREEN},
    ),
    "run-in": (["paper-run-in"], {"al-gp-30": SKY, "al-gp-sqrt": GREEN, "al-gp-50": BLUE, "al-gp-80": PINK}),
    "width": (
        ["paper-width"],
        {
            "al-bv-t30": PINK,
            "al-bv-t50": GREEN,
            "al-bv-t80": BLUE,
            "al-bv-t100": ORANGE,
        },
    ),
    "doubly-robust": (
        ["paper-doubly-robust"],
        {"al-bv": ORANGE, "al-bv-dr-kernel": BLUE, "al-bv-dr-linear": GREEN},
    ),
}
# The pairs of policies that each study compares on the same patients.
PAIRS = {
    "paper": [
        ("al-gp", "everyone-gp"),
        ("al-bv", "everyone-kernel"),
        *[(active, other) for other in ("owl", "ols") for active in ("al-gp", "al-bv")],
        ("al-bv", "al-gp"),
    ],
    "paper-owl": [("owl-residual", "owl")],
    "paper-epochs": [("epochs", "everyone-kernel")],
    "paper-run-in": [(f"al-{e}-{n}", f"al-{e}-50") for e in ("gp", "bv") for n in (30, "sqrt", 80)],
    "paper-width": [(f"al-bv-t{t}", "al-bv-t100") for t in (80, 50, 30)],
    "paper-doubly-robust": [
        *[(f"al-bv-dr-{model}", "al-bv") for model in ("kernel", "linear")],
        ("al-bv-dr-linear", "al-bv-dr-kernel"),
        *[(f"al-bv-dr-{model}", f"everyone-dr-{model}") for model in ("kernel", "linear")],
    ],
}


@cache
def curves_of(study, trials):
    """Return the study's curves, with the number of each trial's scenario."""
    replicates = trials or (100 if study in MAIN_STUDIES else 50)
    curves = run(simtrial.Study.from_file(study, {"replicates": replicates}), study).curves
    scenario = curves["population.kind"].astype(str).str.removeprefix("scenario-").astype(int)
    return curves.assign(scenario=scenario, policy=curves["policy"].astype(str))


def at_size(study, trials, patients):
    curves = curves_of(study, trials)
    return curves[curves["patients"] == patients]


def mean_regret(trials):
    """Return the mean and its error, to the error's first two digits but at most four places."""
    places = int(np.clip(1 - np.floor(np.log10(max(trials["regret"].sem(), 1e-9))), 0, 4))
    return mean(trials["regret"], places)


def mean_screened(trials):
    return mean(trials["screened"], 0)


def percent_short(trials):
    short = trials["enrolled"] < trials["patients"]
    return percent(short, 0) if short.any() else "0"


def by_policy(curves, cell, policies=None) -> Rows:
    yield ["scenario", *sorted(curves["scenario"].unique())]
    for policy in policies or curves["policy"].unique():
        yield [policy, *(cell(each) for _, each in curves[curves["policy"] == policy].groupby("scenario"))]


def paired_ratio(trials, policy, reference):
    """Return the ratio of mean regrets in one scenario, and its Monte Carlo error by the delta method."""
    regrets = trials.pivot(index="replicate", columns="policy", values="regret")
    ratio = regrets[policy].mean() / regrets[reference].mean()
    return ratio, (regrets[policy] - ratio * regrets[reference]).sem() / regrets[reference].mean()


def ratios(curves, pairs) -> Rows:
    yield ["scenario", *sorted(curves["scenario"].unique())]
    for pair in pairs:
        cells = (with_error(*paired_ratio(each, *pair), 2) for _, each in curves.groupby("scenario"))
        yield [" / ".join(pair), *cells]


def slope(trials):
    """Return the slope of log mean regret on log(N − N₀), with a jackknife error over the replicates."""
    regrets = trials.pivot(index="replicate", columns="patients", values="regret")
    count, sizes = len(regrets), np.log(regrets.columns.to_numpy(float) - RUN_IN)
    leaving_one_out = (regrets.sum() - regrets).to_numpy() / (count - 1)
    if not (leaving_one_out > 0).all():
        return "reaches 0"
    slopes = np.polyfit(sizes, np.log(leaving_one_out).T, 1)[0]
    return with_error(slopes.mean(), slopes.std() * np.sqrt(count - 1), 2)


def verdicts(trials=None) -> Rows:
    """Return the figures on which the verdicts rest, other than those in the page's further tables."""

    def regret(policy, scenario, patients):
        chosen = at_size("paper", trials, patients).query(f"policy == '{policy}' and scenario == {scenario}")
        return [policy, scenario, patients, mean_regret(chosen)]

    def ratio(policy, reference, scenario, patients, study="paper"):
        found = paired_ratio(
            at_size(study, trials, patients).query(f"scenario == {scenario}"), policy, reference
        )
        return [f"{policy} / {reference}", scenario, patients, with_error(*found, 2)]

    def ordered(policies, reference, scenarios, sizes, study="paper"):
        return sorted(
            paired_ratio(at_size(study, trials, size).query(f"scenario == {scenario}"), policy, reference)
            for policy, scenario, size in product(policies, scenarios, sizes)
        )

    def extremes(found):
        return f"{with_error(*found[0], 2)} to {with_error(*found[-1], 2)}"

    yield ["regret, or ratio of regrets", "scenario", "patients", "figure"]
    closest = ordered(ACTIVE, "owl", range(1, 7), curves_of("paper", trials)["patients"].unique())[-1]
    yield ["al-gp or al-bv / owl, the highest", "any", "any", with_error(*closest, 2)]
    yield from (ratio("al-gp", "ols", 1, patients) for patients in (100, 850))
    yield from (regret("al-bv", 1, patients) for patients in (100, 850))
    yield ["al-gp or al-bv / ols", "2, 3", 100, extremes(ordered(ACTIVE, "ols", (2, 3), [100]))]
    yield from (regret("ols", scenario, 850) for scenario in (2, 3))
    yield ratio("al-bv", "al-gp", 4, 850)
    yield from (ratio("al-gp", "ols", 4, patients) for patients in (450, 850))
    yield regret("minmaxpics", 4, 850)
    values, errors = np.transpose(ordered(ACTIVE, "ols", (5, 6), [850]))
    spread = f"{values[0]:.2f} to {values[-1]:.2f}, each ± {errors.max():.2f} or less"
    yield ["al-gp or al-bv / ols", "5, 6", 850, spread]
    yield from (ratio("al-bv", "al-gp", scenario, 850) for scenario in (5, 6))
    run_ins = ordered(["al-gp-30", "al-gp-sqrt", "al-gp-80"], "al-gp-50", range(1, 5), [450], "paper-run-in")
    yield ["al-gp-30, al-gp-sqrt or al-gp-80 / al-gp-50", "1 to 4", 450, extremes(run_ins)]
    yield ratio("al-bv-80", "al-bv-50", 1, 450, "paper-run-in")
    yield ratio("al-bv-t30", "al-bv-t100", 1, 450, "paper-width")
    for scenario in (4, 6):
        yield ratio("al-bv-dr-linear", "al-bv-dr-kernel", scenario, 450, "paper-doubly-robust")


def regrets(trials=None) -> Rows:
    return by_policy(at_size("paper", trials, 450), mean_regret, METHODS)


def slopes(trials=None) -> Rows:
    return by_policy(curves_of("paper", trials), slope, METHODS)


def selection_450(trials=None) -> Rows:
    return ratios(at_size("paper", trials, 450), PAIRS["paper"][:2])


def selection_850(trials=None) -> Rows:
    return ratios(at_size("paper", trials, 850), PAIRS["paper"][:2])


def screened(trials=None) -> Rows:
    return by_policy(at_size("paper", trials, 450), mean_screened, [*ACTIVE, "minmaxpics"])


def epochs(trials=None) -> Rows:
    return ratios(at_size("paper-epochs", trials, 850), PAIRS["paper-epochs"])


def owl(trials=None) -> Rows:
    return by_policy(at_size("paper-owl", trials, 450), mean_regret, ["owl", "owl-residual"])


def stopped_short(trials=None) -> Rows:
    policies = [f"al-bv-t{t}" for t in (100, 80, 50, 30)]
    return by_policy(at_size("paper-width", trials, 450), percent_short, policies)


def doubly_robust(trials=None) -> Rows:
    pairs = [pair for pair in PAIRS["paper-doubly-robust"] if pair[1] != "al-bv-dr-kernel"]
    return ratios(at_size("paper-doubly-robust", trials, 450), pairs)


def every_size(trials=None) -> Rows:
    """Print each study's figures at each of its sizes, and yield the numbers of trials behind them."""
    yield ["study", "replicates"]
    for study, pairs in PAIRS.items():
        curves = curves_of(study, trials)
        tables = {"slope": by_policy(curves, slope)} if curves["patients"].nunique() > 1 else {}
        for patients, chosen in curves.groupby("patients"):
            tables[f"regret at {patients}"] = by_policy(chosen, mean_regret)
            tables[f"ratios of regret at {patients}"] = ratios(chosen, pairs)
            tables[f"screened for {patients}"] = by_policy(chosen, mean_screened)
            tables[f"% of trials short of {patients}"] = by_policy(chosen, percent_short)
        for title, rows in tables.items():
            print(f"### {study}: {title}\n\n{markdown(rows)}\n")
        yield [study, curves["replicate"].nunique()]


def plot(curves, colours, path):
    columns = curves["scenario"].nunique() // 2
    figure, panels = plt.subplots(2, columns, figsize=(10, 6), sharex=True, layout="constrained")
    for panel, (scenario, trials) in zip(panels.flat, curves.groupby("scenario"), strict=True):
        for policy, colour in colours.items():
            regrets = trials[trials["policy"] == policy].groupby("patients")["regret"].agg(["mean", "sem"])
            regrets = regrets[regrets["mean"] > 0]
            style = "o--" if policy.startswith(("everyone", "ols", "owl")) else "o-"
            sizes = regrets.index - RUN_IN
            panel.errorbar(sizes, *regrets.T.to_numpy(), fmt=style, ms=3, color=colour, label=policy)
        panel.set(xscale="log", yscale="log", title=f"Scenario {scenario}")
        panel.set_xticks([size for size in (50, 100, 200, 400, 800) if size < trials["patients"].max()])
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.25)
    figure.supxlabel(f"patients randomized, less {RUN_IN}", fontsize=11)
    figure.supylabel("mean regret ± Monte Carlo error", fontsize=11)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def pictures(trials=None) -> Rows:
    """Draw the page's plots: in docs/images, or in a temporary folder if the trials are only a few."""
    folder = Path(tempfile.mkdtemp()) if trials else DOCS / "images"
    yield ["picture"]
    for name, (studies, colours) in PLOTS.items():
        # A policy that two studies share has the same trials in both.
        together = pd.concat(curves_of(study, trials) for study in studies)
        together = together.drop_duplicates(["scenario", "policy", "replicate", "patients"])
        plot(together, colours, folder / f"paper-{name}.png")
        yield [folder / f"paper-{name}.png"]


TABLES = [
    verdicts,
    regrets,
    slopes,
    selection_450,
    selection_850,
    screened,
    epochs,
    owl,
    stopped_short,
    doubly_robust,
]

if __name__ == "__main__":
    main(TABLES, only_printed=[every_size, pictures])
