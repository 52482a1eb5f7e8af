"""Measure the type I error of each test over a grid of small trials with few events.

The patients are drawn directly, without the engine. Both arms are alike, so either tail is an error, and the
two tails of a 1:4 trial also cover 4:1.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from measured import Rows, main, options
from scipy.optimize import brentq
from scipy.special import expit, ndtri
from scipy.stats import binom

from simtrial.engine.threads import one_thread
from simtrial.outcomes import BinaryOutcome, CountOutcome, NormalOutcome, OrdinalOutcome, SurvivalOutcome
from simtrial.outcomes.analysis_set import AnalysisSet

LEVEL, LIMIT = 0.025, 0.03
RISKS, RATIOS, SIZES = (0.01, 0.1, 0.5), (1, 4), (60, 250, 1000)
TESTS = {
    "difference in means": (NormalOutcome(), "difference"),
    "risk difference": (BinaryOutcome(), "difference"),
    "odds ratio": (BinaryOutcome(), "odds ratio"),
    "rate ratio": (CountOutcome(), "rate ratio"),
    "hazard ratio": (SurvivalOutcome(horizon=1), "hazard ratio"),
    "restricted mean": (SurvivalOutcome(horizon=1), "difference"),
    "proportional odds": (OrdinalOutcome(shares=[0.25] * 4), "odds ratio"),
    "mean utility": (OrdinalOutcome(shares=[0.25] * 4), "difference"),
}
SLOPE = 0.7
POOL = 200_000


class Cell(NamedTuple):
    test: str
    risk: float
    """The share of patients who have an event, or are above the lowest level."""
    ratio: int
    patients: int
    is_weighted: bool
    is_adjusted: bool


def cells() -> list[Cell]:
    """The combinations of the factors, with adjustment in alternate cells, as on a chessboard."""
    found = []
    for test, (kind, _) in TESTS.items():
        if isinstance(kind, NormalOutcome):
            found += [Cell(test, 0.5, *each) for each in product(RATIOS, SIZES, *[(False, True)] * 2)]
            continue
        for places in np.ndindex(len(RISKS), len(RATIOS), len(SIZES), 2):
            risk, ratio, size, weighted = places
            # The odds ratio takes the other squares, since plain, its test is the risk difference's.
            is_adjusted = (sum(places) + (test == "odds ratio")) % 2 == 0
            found.append(Cell(test, RISKS[risk], RATIOS[ratio], SIZES[size], bool(weighted), is_adjusted))
    # With equal arms nothing is skewed, so only the smaller trials that have events are at risk.
    return [cell for cell in found if cell.ratio > 1 or (cell.patients < 1000 and cell.risk > 0.01)]


def pool(cell: Cell, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Enrolled patients' covariates, outcomes, censoring and weights. Only the first covariate matters."""
    x = rng.standard_normal((POOL, 3))
    x[:, 2] = x[:, 2] > 0.5
    # As under `frugal`, a few patients are sure of a place, and the rest get one by lot.
    chance = np.where(np.abs(x[:, 0] - 0.5) < 0.2, 1.0, 0.125) if cell.is_weighted else np.ones(POOL)
    kind, predictor, censored = TESTS[cell.test][0], SLOPE * x[:, 0], np.zeros(POOL, dtype=bool)
    share = (
        expit if isinstance(kind, BinaryOutcome | OrdinalOutcome) else lambda each: -np.expm1(-np.exp(each))
    )
    predictor += brentq(lambda level: share(predictor + level).mean() - cell.risk, -20, 5)
    if isinstance(kind, NormalOutcome):
        outcome = predictor + rng.standard_normal(POOL) * np.exp(0.3 * x[:, 1])
    elif isinstance(kind, BinaryOutcome):
        outcome = 1.0 * (rng.random(POOL) < expit(predictor))
    elif isinstance(kind, OrdinalOutcome):
        outcome = 1.0 * np.searchsorted([0, 1, 2], predictor + rng.logistic(size=POOL))
    elif isinstance(kind, CountOutcome):
        outcome = 1.0 * rng.poisson(np.exp(predictor) * rng.gamma(2, 0.5, POOL))
    else:
        time, end = rng.exponential(np.exp(-predictor)), np.minimum(rng.exponential(5, POOL), 1)
        outcome, censored = np.minimum(time, end), end < time
    kept = rng.random(POOL) < chance
    return x[kept], outcome[kept], censored[kept], 1 / chance[kept]


def rejections(cell: Cell, trials: int) -> tuple[float, float]:
    """The shares of trials that reject in the lower and in the upper tail."""
    rng = np.random.default_rng(list(repr(cell).encode()))
    (kind, measure), (x, outcome, censored, weights) = TESTS[cell.test], pool(cell, rng)
    arm = (np.arange(cell.patients) % (cell.ratio + 1) > 0).astype(np.int64)
    x, factors, z = x if cell.is_adjusted else x[:, :0], np.empty((len(arm), 0), np.int64), np.zeros(trials)
    with one_thread():
        for trial in range(trials):
            rows = rng.integers(len(x), size=cell.patients)
            patients = AnalysisSet(
                arms=2,
                arm=arm,
                outcome=outcome[rows],
                censored=censored[rows],
                weights=weights[rows],
                covariates=x[rows],
                factors=factors,
            )
            if comparison := kind.compare(patients, 1, measure):
                z[trial] = comparison.z(0.0)
    return float((z <= ndtri(LEVEL)).mean()), float((z >= -ndtri(LEVEL)).mean())


def grid(trials: int = 10_000) -> Rows:
    found = pd.DataFrame(cells())
    kept = Memory(options.out, verbose=0).cache(rejections)
    found[["lower", "upper"]] = Parallel(options.jobs)(delayed(kept)(cell, trials) for cell in cells())
    found["worse"] = found[["lower", "upper"]].max(axis=1)
    print(found.sort_values("worse").tail(15).to_string(), end="\n\n")
    beyond = binom.isf(0.025, trials, LIMIT) / trials
    yield ["test", "weights", "cells", "highest rate", "mean rate with 50 or more events", "cells beyond 3%"]
    for (test, is_weighted), own in found.groupby(["test", "is_weighted"], sort=False):
        worst, ample = own["worse"].max(), own.query("risk * patients >= 50")[["lower", "upper"]].stack()
        yield [
            test,
            "yes" if is_weighted else "no",
            len(own),
            f"{100 * worst:.2f}% ± {100 * np.sqrt(worst * (1 - worst) / trials):.2f}",
            f"{100 * ample.mean():.2f}% ± {100 * np.sqrt(LEVEL * (1 - LEVEL) / trials / len(ample)):.2f}",
            (own["worse"] > beyond).sum(),
        ]


TABLES = [grid]

if __name__ == "__main__":
    main(TABLES)
