"""Measure speed and memory. Import this before NumPy, which must start with one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import tomli_w

import simtrial

Work = Callable[[], object]

PLAIN = {
    "patients": 450,
    "population": "scenario-2",
    "policies": {"p": {"kind": "everyone", "estimator": "linear"}},
    "operations": {
        "sites": [{"screeners": 3, "screening_time": {"kind": "exponential", "mean": 2}}],
        "outcome_delay": 30,
    },
}
# A small process of its own, since a child's peak starts from its parent's.
METER = (
    "import resource as r, subprocess as s, sys; "
    "s.run(sys.argv[1:], check=True, capture_output=True); "
    "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
)
HEADINGS = ["measure", "figure", "beside", "ratio"]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def quickest(rounds: int, *works: Work) -> list[float]:
    """Return each one's least time over alternating rounds: a shared machine only ever adds time."""
    return [min(each) for each in zip(*(map(seconds, works) for _ in range(rounds)), strict=True)]


def running(study: dict, **keys: object) -> Work:
    """Return the work of simulating, scoring, storing and joining the tables, in this process."""
    return lambda: simtrial.run(simtrial.Study(**study | keys), jobs=1, progress=False)


def command(folder: Path, study: dict, jobs: int = 1) -> tuple[float, float]:
    """Return the seconds and peak mebibytes of a whole `simtrial run` into `folder`/out, report included."""
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    run = [sys.executable, "-m", "simtrial", "run", "study.toml", "--out", "out", "--jobs", str(jobs)]
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", METER, *run], cwd=folder))
    return time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def row(measure: str, figure: str, beside: str = "", ratio: str = "", *, target: str = "") -> list[str]:
    """Return a row under the `HEADINGS`. Its target is printed at once, and is no part of the table."""
    if target:
        print(f"{measure}: {ratio or figure} (target: {target})", flush=True)
    return [measure, figure, beside, ratio]
