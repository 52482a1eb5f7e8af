"""Check the patients needed to match, and `size`, against known answers.

Each row repeats a whole study many times, and reports the median estimate and how often the 95% interval
holds the truth. The drawn curves are those of a linear rule: regret is in proportion to the squared error of
a running mean. The last rows take their studies from one pool of real trials, whose own answer is the truth.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from measured import Rows, main, mean

import simtrial
from simtrial.planning import ladder
from simtrial.planning.goals import Target
from simtrial.planning.matching import PairedComparison
from simtrial.plots.view import View

HEADINGS = ["figure", "replicates", "truth", "median estimate", "interval covers"]
CHECKPOINTS = np.array([20, 40, 80, 120, 160])
RUNGS = np.geomspace(40, 400, ladder.RUNGS).round()
rng = np.random.default_rng(11)


def running_means(sizes: np.ndarray, replicates: int) -> np.ndarray:
    """Return running means of normal draws: replicates by sizes by two coefficients."""
    steps = rng.normal(size=(replicates, len(sizes), 2)) * np.sqrt(np.diff(sizes, prepend=0))[:, None]
    return steps.cumsum(axis=1) / sizes[:, None]


def curves(sizes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return curves as `PairedComparison` takes them. Regret is exponential, with mean 2 / size."""
    months = 1 + sizes / 30 + rng.normal(size=(len(errors), 1)) * np.sqrt(sizes) / 30
    return np.stack(np.broadcast_arrays(sizes, sizes, months, 0, (errors**2).sum(axis=-1)), axis=-1)


def drawn_pair(match: float, replicates: int) -> PairedComparison:
    shared, own = (running_means(CHECKPOINTS, replicates) for _ in range(2))
    errors = (0.6 * shared + 0.8 * own) * np.sqrt(match / CHECKPOINTS[-1])
    return PairedComparison(curves(CHECKPOINTS, errors), curves(CHECKPOINTS, shared), "lower")


def match_of(comparison: PairedComparison) -> list[float]:
    span = comparison.needs["patients"]
    low, high = 0 if span.is_open_below else span.low, np.inf if span.is_open_above else span.high
    return [np.inf if span.is_beyond else span.estimate, low, high]


def size_of(figures: np.ndarray, target: float) -> dict[str, list[float]]:
    table = pd.DataFrame(figures.reshape(-1, 5), columns=["enrolled", "screened", "days", "cost", "regret"])
    table = table.assign(
        variant="", policy="", patients=table["enrolled"], days=table["days"] * ladder.DAYS_A_MONTH
    )
    (row,) = ladder.simulated_rows(table, [Target(target, target)], 0.2)
    return {
        name: [row[name] or np.inf, row[f"{name}_lower"] or 0, row[f"{name}_upper"] or np.inf]
        for name in ("patients", "months")
    }


def report(what: str, replicates: int, truth: float, found: list[list[float]]) -> list[str]:
    estimates, lows, highs = np.transpose(found)
    covers = (lows <= truth) & (truth <= highs)
    median = np.quantile(estimates, 0.5, method="lower")
    return [
        what,
        str(replicates),
        f"{truth:.4g}",
        f"{median:.4g}",
        mean(covers),
    ]


def size_rows(
    source: str, replicates: int, draw: Callable, target: float, truths: dict[str, float], count: int
) -> list:
    found = [size_of(draw(replicates), target) for _ in range(count)]
    return [
        report(f"size, {name}, {source}", replicates, truth, [each[name] for each in found])
        for name, truth in truths.items()
    ]


def drawn(count: int = 1000) -> Rows:
    yield HEADINGS
    for replicates in (20, 100):
        for match in (160, 146, 60, 176):
            found = [match_of(drawn_pair(match, replicates)) for _ in range(count)]
            yield report("match, drawn", replicates, match, found)
    truths, target = {"patients": 190, "months": 1 + 190 / 30}, 2 * np.log(5) / 190
    for replicates in (30, 100, 400):
        yield from size_rows(
            "drawn", replicates, lambda n: curves(RUNGS, running_means(RUNGS, n)), target, truths, count
        )


def engine(count: int = 1000) -> Rows:
    """Check the answers on trials from the engine, with a pool of `count` of them."""
    study = simtrial.Study(
        seed=11,
        replicates=count,
        patients=160,
        keep_events=0,
        population={"kind": "formula", "covariates": {"x": "uniform"}, "arms": {"control": "0", "new": "x"}},
        policies={
            "all": {"kind": "everyone", "estimator": "linear"},
            "active": {"kind": "interval", "estimator": "linear", "run_in": 80},
        },
        operations={"update_every": 20, "max_screened": 2000},
    )
    results = simtrial.run(ladder.with_ladder(study), jobs=1, progress=False)
    pool = View(results, results.manifest["variants"][0]).comparison("active")

    def studies(pair: Callable[[np.ndarray], PairedComparison]) -> list[list[float]]:
        return [match_of(pair(rng.integers(count, size=100))) for _ in range(5 * count)]

    gain = studies(lambda rows: PairedComparison(pool.own[rows], pool.reference[rows], "lower"))
    none = studies(
        lambda rows: PairedComparison(
            pool.reference[rng.integers(count, size=100)], pool.reference[rows], "lower"
        )
    )
    target = float(np.quantile(pool.reference[:, -4, -1], 0.8))
    truths = dict(zip(("patients", "months"), pool.reference[:, -4, [0, 2]].mean(axis=0), strict=True))
    yield from [
        HEADINGS,
        report("match, engine", 100, 160, none),
        report("match, engine", 100, pool.match[0], gain),
        *size_rows(
            "engine", 100, lambda n: pool.reference[rng.integers(count, size=n)], target, truths, count
        ),
    ]


if __name__ == "__main__":
    main([], only_printed=[drawn, engine])
