"""How many patients are enough where the truth is known: each trial is scored on a ladder of sizes."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simtrial.contracts import Floats
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.goals import Goal, Remark, Row, Run, Target
from simtrial.results.monte_carlo import Z_95, mean_and_margin
from simtrial.study.definition import Study, plans_of

RUNGS = 16


def sizes(study: Study, goal: Goal, run: Run) -> tuple[list[Row], Sequence[Remark | str]]:
    results = run(with_ladder(study))
    return simulated_rows(results.curves, goal.targets, goal.alpha), list(results.notes)


def with_ladder(study: Study) -> Study:
    """Adds checkpoints in equal ratios, from a tenth of `patients` up."""
    largest = max(plan.setting.patients for plan in plans_of(study))
    rungs = np.geomspace(max(largest / 10, 1), largest, RUNGS).round().astype(int).tolist()
    return study.replace({"checkpoints": sorted({*rungs, *study.checkpoints})})


def simulated_rows(curves: pd.DataFrame, targets: Sequence[Target], alpha: float) -> list[Row]:
    return [
        {"variant": variant, "policy": policy, "epsilon": target.epsilon, "target": target.regret}
        | _least_size(own, target.regret, 1 - alpha, str(policy))
        for (variant, policy), own in curves.groupby(["variant", "policy"], sort=False)
        for target in targets
    ]


def _least_size(curves: pd.DataFrame, target: float, assurance: float, policy: str) -> Row:
    """The size from which on enough trials meet the target, and what it takes, with 95% limits."""
    from scipy.stats import binomtest  # Slow to import.

    # A size that no trial reached was never tried.
    planned, reached = curves["patients"].max(), curves["enrolled"].max()
    curves = curves[curves["patients"] <= max(reached, curves["patients"].min())]
    met = (curves["regret"] <= target).groupby(curves["patients"]).agg(["sum", "count", "mean"])
    tried, shares = met.index.to_numpy(float), met["mean"].to_numpy(float)
    lows, highs = np.transpose(
        [binomtest(*counts).proportion_ci(method="wilson") for counts in met[["sum", "count"]].to_numpy()]
    )
    least, estimate, most = (_crossing(tried, each, assurance) for each in (highs, shares, lows))
    patients, upper = (
        None if each == np.inf else math.ceil(max(each, tried[0]) - 1e-9) for each in (estimate, most)
    )
    lower = None if least == -np.inf else math.floor(min(least, tried[-1] + 1))
    row: Row = {"patients": patients, "patients_lower": lower, "patients_upper": upper}
    row["probability"] = float(np.interp(np.log(patients or tried[-1]), np.log(tried), shares))
    row |= efforts(curves, patients, (lower, upper))
    note: Remark | None
    if patients is None:
        facts = {"size": tried[-1], "policy": policy, "target": target, "assurance": assurance}
        note = Remark(
            "none_on_ladder" if reached == planned else "ladder_cut_short", facts | {"reached": reached}
        )
    elif estimate == -np.inf:
        note = Remark("smallest_tried", {"size": patients, "policy": policy})
    else:
        note = None if lower and upper else Remark("open_limit")
    return row | {"note": note}


def _crossing(tried: Floats, shares: Floats, assurance: float) -> float:
    """Where the shares last rise to the assurance, linearly in log size: infinite off either end."""
    (short,) = np.nonzero(shares < assurance - 1e-12)
    if not len(short) or short[-1] == len(tried) - 1:
        return np.inf if len(short) else -np.inf
    around = slice(short[-1], short[-1] + 2)
    return float(np.exp(np.interp(assurance, shares[around], np.log(tried[around]))))


def efforts(trials: pd.DataFrame, patients: int | None, limits: tuple[int | None, int | None]) -> Row:
    """The screenings and months that a size takes, from trials of the sizes around it."""
    row: Row = {}
    tried = np.unique(trials["patients"]).astype(float)
    for name, figures in {"screened": trials["screened"], "months": trials["days"] / DAYS_A_MONTH}.items():
        by_size = [mean_and_margin(own.to_numpy(float)) for _, own in figures.groupby(trials["patients"])]
        effort = _effort(tried, np.transpose(by_size), patients, limits) if patients else [None] * 4
        row |= {name + part: each for part, each in zip(("", "_se", "_lower", "_upper"), effort, strict=True)}
    return row


def _effort(
    tried: Floats, means_and_margins: Floats, patients: int, limits: tuple[int | None, int | None]
) -> list[float | None]:
    """The mean at a size, its error and its limits, which carry both the size's doubt and the mean's own."""
    means, margins = means_and_margins
    mean, margin = (float(np.interp(patients, tried, each)) for each in (means, np.nan_to_num(margins)))
    below, above = (limit and math.hypot(np.interp(limit, tried, means) - mean, margin) for limit in limits)
    known = [side for side in (below, above) if side is not None]
    error = float(np.mean(known) / Z_95) if known else None
    return [
        mean,
        error,
        None if below is None else max(mean - below, 0),
        None if above is None else mean + above,
    ]
