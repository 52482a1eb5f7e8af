"""The speed and memory figures of docs/performance.md: `make bench`. Run it on an idle machine.

Name some measures to run only those, as in `python benchmarks/speed.py engine trials`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import tomli_w
from tabulate import tabulate
from yardsticks import bare_queue, published_rule

import simtrial

Row = tuple[str, str, str, str, str]

SCENARIOS = [f"scenario-{number}" for number in range(1, 7)]
TRIALS_TIMED = 5
CONVENTIONAL = {"kind": "everyone", "estimator": "linear"}
PUBLISHED = {"kind": "interval", "estimator": "gp"}
FRUGAL = {"kind": "frugal"}


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def quickest(rounds: int, *timings: Callable[[], float]) -> list[float]:
    """Each timing's least over alternating rounds: a shared machine only ever adds time."""
    return [
        min(each) for each in zip(*([timing() for timing in timings] for _ in range(rounds)), strict=True)
    ]


def script_seconds(population: simtrial.Population) -> float:
    return sum(seconds(partial(published_rule, population, seed)) for seed in range(TRIALS_TIMED))


def study(policy: dict, **keys: object) -> dict:
    return {"patients": 450, "replicates": 1, "population": "scenario-2", "policies": {"p": policy}} | keys


def run_seconds(table: dict, jobs: int = 1) -> float:
    """Simulating, scoring, logging to Parquet and joining the tables."""
    return seconds(partial(simtrial.run, simtrial.Study(**table), jobs=jobs, progress=False))


def peak_mebibytes(table: dict) -> float:
    """Of the whole command, report included."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(tomli_w.dumps(table))
        command = [sys.executable, "-m", "simtrial", "run", "study.toml", "--out", "out", "--jobs", "1"]
        # Through a small process of its own, since a child's peak starts from its parent's.
        meter = (
            "import resource as r, subprocess as s, sys; "
            "s.run(sys.argv[1:], check=True, capture_output=True); "
            "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        )
        peak = int(subprocess.check_output([sys.executable, "-c", meter, *command], cwd=folder))
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def trials() -> Iterator[Row]:
    times: dict[str, list[float]] = {"script": [], "`interval` with `gp`": [], "`frugal`": []}
    for scenario in SCENARIOS:
        population = simtrial.Study(**study(PUBLISHED, population=scenario)).population
        tables = [
            study(policy, population=scenario, replicates=TRIALS_TIMED) for policy in (PUBLISHED, FRUGAL)
        ]
        totals = quickest(2, partial(script_seconds, population), *(partial(run_seconds, t) for t in tables))
        for name, total in zip(times, totals, strict=True):
            times[name].append(total / TRIALS_TIMED)
    script = geometric_mean(times.pop("script"))
    for name, each in times.items():
        own = geometric_mean(each)
        yield (
            f"a trial of {name}",
            f"{own:.3f} s",
            f"scikit-learn script, {script:.2f} s",
            f"{script / own:.1f} times faster",
            "5 or more",
        )


def engine() -> Iterator[Row]:
    patients, site = 50_000, {"screeners": 3, "screening_time": {"kind": "exponential", "mean": 2}}
    table = study(CONVENTIONAL, patients=patients, operations={"sites": [site], "outcome_delay": 30})
    timings = partial(run_seconds, table), partial(seconds, partial(bare_queue, patients, 3, 2, 30))
    ours, bare = (1e6 * total / patients for total in quickest(5, *timings))
    yield (
        "the engine, a patient",
        f"{ours:.0f} µs",
        f"bare SimPy, {bare:.1f} µs",
        f"{ours / bare:.1f} times the time",
        "4 or less",
    )


def workers() -> Iterator[Row]:
    one, two = (run_seconds(study(FRUGAL, replicates=300), jobs) for jobs in (1, 2))
    yield (
        "2 workers, 300 trials",
        f"{two:.1f} s",
        f"1 worker, {one:.1f} s",
        f"{one / two:.2f} times faster",
        "1.8 or more",
    )
    # What the machine allows: two cores may share a processor's caches or its execution units.
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(run_seconds, [study(FRUGAL, replicates=3)] * 2))
        apart = max(pool.map(run_seconds, [study(FRUGAL, replicates=150)] * 2))
    yield "2 separate warm runs of 150", f"{apart:.1f} s", "the same", f"{one / apart:.2f} times faster", ""


def growth() -> Iterator[Row]:
    timings = [partial(run_seconds, study(FRUGAL, patients=n, replicates=TRIALS_TIMED)) for n in (450, 4500)]
    small, large = (total / TRIALS_TIMED for total in quickest(2, *timings))
    yield (
        "`frugal` at 4,500 patients",
        f"{large:.2f} s",
        f"at 450, {small:.2f} s",
        f"{large / small:.1f} times the time",
        "12 or less",
    )
    yield (
        "its peak memory",
        f"{peak_mebibytes(study(FRUGAL, patients=4500)):.0f} MiB",
        "",
        "",
        "under 500 MiB",
    )


def memory() -> Iterator[Row]:
    few, many = (peak_mebibytes(study(CONVENTIONAL, replicates=n)) for n in (200, 2000))
    yield (
        "peak memory, 2,000 replicates",
        f"{many:.0f} MiB",
        f"at 200, {few:.0f} MiB",
        f"{many / few:.2f} times",
        "1.2 or less",
    )


def startup() -> Iterator[Row]:
    def launch(*arguments: str) -> float:
        return median(
            seconds(partial(subprocess.check_output, [sys.executable, *arguments])) for _ in range(7)
        )

    ours, bare = launch("-m", "simtrial", "--help"), launch("-c", "")
    yield "`simtrial --help`", f"{ours:.2f} s", f"Python alone, {bare:.2f} s", "", "feels instant"


if __name__ == "__main__":
    measures = {each.__name__: each for each in (trials, engine, workers, growth, memory, startup)}
    for policy in (PUBLISHED, FRUGAL):  # Imports are paid once a run, not once a trial.
        run_seconds(study(policy, patients=80))
    rows = [row for name in sys.argv[1:] or measures for row in measures[name]()]
    print(tabulate(rows, ["measure", "figure", "beside", "ratio", "target"], "github"))
