"""Measure the figures of docs/background/performance.md for single trials. Run it on an idle machine."""

from timing import HEADINGS, PLAIN, Work, command, quickest, row, running, seconds  # isort: split

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

from measured import Rows, main
from reference_designs import delayed_effect, response_adaptive
from stages_cases import DEVELOPED_ON
from yardsticks import bare_queue, published_rule

import simtrial

SCENARIOS = [f"scenario-{number}" for number in range(1, 7)]
REGRESSION = {"kind": "everyone", "estimator": "glm"}
PUBLISHED = {"kind": "interval", "estimator": "gp"}
FRUGAL = {"kind": "frugal"}
# Twins: the same patients and the same linear predictors, on each outcome's own scale.
PREDICTORS = {"control": "0.4 * age + 0.5 * risk", "treated": "0.4 * age + 0.5 * risk - 0.1 - 0.45 * marker"}
OUTCOMES = {
    "normal": ({"kind": "normal"}, "{}"),
    "binary": ({"kind": "binary"}, "1 / (1 + exp(1 - ({})))"),
    "ordinal": ({"kind": "ordinal", "shares": [0.1, 0.15, 0.2, 0.2, 0.15, 0.1, 0.1]}, "{}"),
    "survival": ({"kind": "survival", "per": "month", "horizon": "2 years"}, "log(2) / 12 * exp({})"),
}


def study(policy: dict, **keys: object) -> dict:
    return {"patients": 450, "population": "scenario-2", "policies": {"p": policy}} | keys


def twin(policy: dict, kind: str) -> dict:
    outcome, inverse_link = OUTCOMES[kind]
    population = {
        "kind": "formula",
        "outcome": outcome,
        "covariates": {name: {"kind": "normal"} for name in ("age", "risk", "marker", "weight")},
        "arms": {arm: inverse_link.format(predictor) for arm, predictor in PREDICTORS.items()},
    }
    return study(policy, population=population)


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.1 else f"{1000 * seconds:.{1 if seconds < 0.01 else 0}f} ms"


def slower(name: str, work: Work, other: str, yardstick: Work, trials: int, most: object) -> list[str]:
    """Return a row that compares `work` with `yardstick`, each of which runs so many `trials`."""
    ours, theirs = (total / trials for total in quickest(3, work, yardstick))
    ratio = f"{ours / theirs:.{1 + (ours < theirs)}f} times the time"
    target = f"at most {most}; {ours / theirs:.3f} unrounded"
    return row(name, duration(ours), f"{other}, {duration(theirs)}", ratio, target=target)


def bare(trials: int, patients: int) -> Work:
    return lambda: all(bare_queue(patients, 3, 2, 30) for _ in range(trials))


def plain(trials: int = 500) -> Rows:
    yield HEADINGS
    for name, keys in {"a plain trial": {}, "the same, with its log not kept": {"keep_events": 0}}.items():
        work = running(PLAIN, replicates=trials, **keys)
        yield slower(name, work, "bare SimPy", bare(trials, 450), trials, "2.7, with a goal of 1.5")


def policies(trials: int = 5) -> Rows:
    def script(scenario: str) -> None:
        population = simtrial.Study(**study(PUBLISHED, population=scenario)).population
        for seed in range(trials):
            published_rule(population, seed)

    def timed(scenario: str) -> list[float]:
        ours = (running(study(each), population=scenario, replicates=trials) for each in (PUBLISHED, FRUGAL))
        return quickest(2, partial(script, scenario), *ours)

    theirs, *ours = (geometric_mean(each) / trials for each in zip(*map(timed, SCENARIOS), strict=True))
    names = {"`interval` with `gp`": f"a scikit-learn script, {theirs:.2f} s", "`frugal`": "the same script"}
    yield HEADINGS
    for (name, beside), own, least in zip(names.items(), ours, (6, 8), strict=True):
        ratio = f"{theirs / own:.1f} times faster"
        yield row(f"a trial of {name}", duration(own), beside, ratio, target=f"{least} or more")


def analyses(trials: int | None = None) -> Rows:
    yield HEADINGS
    plain = partial(running, PLAIN, replicates=trials or 300)
    yield slower("ANCOVA", plain(analysis={"adjust": "all"}), "Welch's test", plain(), trials or 300, 1.1)
    frugal = partial(running, study(FRUGAL), replicates=trials or 15)
    yield slower(
        "`frugal` with its rule and claims", frugal(), "`rule = false`", frugal(rule=False), trials or 15, 1.5
    )


def visits(trials: int = 300) -> Rows:
    plain = twin(PLAIN["policies"]["p"], "normal") | {"operations": PLAIN["operations"] | {"dropout": 0.2}}
    schedule = {f"week{week}": {"at": 7 * week, "arms": PREDICTORS} for week in (1, 2, 3)}
    population = plain["population"] | {"visits": schedule, "correlation": {"week3": {"outcome": 0.7}}}
    work, beside = running(plain, population=population, replicates=trials), running(plain, replicates=trials)
    yield HEADINGS
    yield slower("three visits, by MMRM", work, "the same trial without", beside, trials, 2)


def outcomes(trials: int | None = None) -> Rows:
    yield HEADINGS
    for name, policy, kind, other, usual, most in (
        ("`frugal`, a binary outcome", FRUGAL, "binary", "normal", 15, 2),
        ("`frugal`, a time to an event", FRUGAL, "survival", "normal", 15, 3),
        ("`everyone` with `glm`, a time to an event", REGRESSION, "survival", "normal", 100, 2),
        ("`frugal`, seven ordered levels", FRUGAL, "ordinal", "binary", 15, 2),
        ("`everyone` with `glm`, seven ordered levels", REGRESSION, "ordinal", "binary", 100, 2),
    ):
        work, beside = (running(twin(policy, each), replicates=trials or usual) for each in (kind, other))
        yield slower(name, work, f"a {other} one", beside, trials or usual, most)


def stages(trials: int = 10) -> Rows:
    keys = DEVELOPED_ON["depression"]
    one_stage = {key: each for key, each in keys["population"].items() if key not in ("visits", "second")}
    one_stage["arms"] = keys["population"]["visits"]["week6"]["arms"]
    work, beside = (
        running(study(FRUGAL, **keys | {"population": each}), replicates=trials)
        for each in (keys["population"], one_stage)
    )
    yield HEADINGS
    yield slower("`frugal` with two stages", work, "with one", beside, trials, 3)


def monitors(trials: int = 200) -> Rows:
    yield HEADINGS
    for name, design, most in (
        (
            "[adaptr's design](reproduced-designs.md#response-adaptive-allocation)",
            response_adaptive(0.25, 0.2, 0.3),
            3,
        ),
        ("[the delayed effect](reproduced-designs.md#a-delayed-effect)", delayed_effect(), 2.5),
    ):
        work = running(design, replicates=trials)
        patients = round(work().trials["enrolled"].mean())
        yield slower(f"a trial of {name}", work, "bare SimPy", bare(trials, patients), trials, most)


def arrays(trials: int = 500) -> Rows:
    late = PLAIN | {"operations": {"outcome_delay": 30}, "analysis": {"adjust": "all"}}
    yield HEADINGS
    for name, design, goal in (
        ("450 patients, late outcomes, ANCOVA", late, 0.1),
        ("the delayed effect", delayed_effect(), 0.06),
        ("adaptr's design", response_adaptive(0.25, 0.2, 0.3), 0.2),
    ):
        work = running(design, replicates=trials, rule=False, keep_events=0)
        beside = bare(trials, round(work().trials["enrolled"].mean()))
        yield slower(name, work, "bare SimPy", beside, trials, f"0.5, with a goal of {goal}")


def growth(trials: int = 5) -> Rows:
    large, small = (study(FRUGAL, patients=patients, replicates=trials) for patients in (4500, 450))
    yield HEADINGS
    yield slower("`frugal` at 4,500 patients", running(large), "at 450", running(small), trials, 12)
    with tempfile.TemporaryDirectory() as folder:
        _, peak = command(Path(folder), large)
    yield row("its peak memory", f"{peak:.0f} MiB", target="under 500 MiB")


def startup() -> Rows:
    def launch(*arguments: str) -> float:
        work = partial(subprocess.check_output, [sys.executable, *arguments])
        return median(seconds(work) for _ in range(7))

    ours, python = launch("-m", "simtrial", "--help"), launch("-c", "")
    yield HEADINGS
    yield row("`simtrial --help`", f"{ours:.2f} s", f"Python alone, {python:.2f} s")


TABLES = [plain, analyses, visits, monitors, arrays, policies, outcomes, stages, growth, startup]

if __name__ == "__main__":
    main(TABLES)
