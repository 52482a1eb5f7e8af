"""The tables of docs/background/reproduced-designs.md and docs/guides/monitors.md.

Name some to print only those, as in `python benchmarks/monitoring.py bounds enrichment`. A number among the
arguments replaces each one's count of trials. (A script called monitors.py would hide the package.)
"""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
import reference_designs as designs
import timing  # noqa: F401  # isort: split

import simtrial
from simtrial.contracts import Bounds, obrien_fleming, pocock
from simtrial.engine.flow import conduct
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.study.definition import plans_of

Rows = Iterator[list[object]]


def simulate(study: dict, trials: int, seed: int = 15) -> pd.DataFrame:
    """A row a trial, without the scoring and storing of a whole run, which would double the time."""
    (plan,) = plans_of(simtrial.Study(**study, seed=seed))
    (policy,) = plan.study.policies.values()
    rows = []
    for replicate in range(trials):
        committee = conduct(plan, policy, replicate, None).committee
        look, ruling = committee.minutes[-1]
        rows.append(
            vars(look)
            | {"conclusion": committee.conclusion, "narrowed": bool(committee.eligibility)}
            | {f"months {each.number}": each.day / DAYS_A_MONTH for each, _ in committee.minutes}
            | {each.hypothesis: each.decision == "efficacy" for each in ruling.assessments}
        )
    return pd.DataFrame(rows).assign(rejected=lambda trials: trials["conclusion"] == "efficacy")


def mean(figures: pd.Series, places: int = 3) -> str:
    figures = figures.dropna().astype(float)
    return f"{figures.mean():,.{places}f} ± {figures.sem():.{places}f}"


def bounds(_: int = 0) -> Rows:
    for spending, shares in (
        (obrien_fleming, [1 / 3, 2 / 3, 1]),
        (obrien_fleming, [0.2, 0.4, 0.6, 0.8, 1]),
        (pocock, [1 / 3, 2 / 3, 1]),
        (obrien_fleming, [0.8, 1]),
        (obrien_fleming, [0.5, 1]),
    ):
        trial = Bounds(np.array([0.5, 0.5]))
        yield [spending.__name__, *(f"{trial.next(each, spending(0.025, each)):.5f}" for each in shares)]


def sizes(trials: int = 2000) -> Rows:
    """Each design has the largest size that the references give for a power of 0.90."""
    for spending, looks, inflation in (
        ("obrien-fleming", 3, 1.01185),
        ("obrien-fleming", 5, 1.02308),
        ("pocock", 3, 1.15422),
    ):
        effect = (1.959964 + 1.281552) * np.sqrt(4 * inflation / 150)
        shares = [(look + 1) / looks for look in range(looks)]
        study = designs.three_looks(float(effect), spending=spending, looks={"shares": shares}, sd=1)
        found = simulate(study | {"patients": 150}, trials)
        yield [spending, looks, mean(found["rejected"]), mean(found["enrolled"] * inflation / 150)]


def three_looks(trials: int = 2000) -> Rows:
    for effect in (0.3, 0):
        found = simulate(designs.three_looks(effect), trials)
        by_look = [mean(found["rejected"] & (found["number"] == look), 4) for look in (1, 2, 3)]
        yield [effect, *by_look, mean(found["rejected"], 4), mean(found["enrolled"], 1)]


def delayed_effect(trials: int = 2000) -> Rows:
    found = simulate(designs.delayed_effect(), trials)
    yield ["rejects at look 1", mean(found["rejected"] & (found["number"] == 1))]
    yield ["power", mean(found["rejected"])]
    yield ["mean events and months", mean(found["events"], 1), mean(found["day"] / DAYS_A_MONTH, 2)]
    # Trials that go on to the second look are not a fair sample of when it would come.
    study = designs.delayed_effect()
    found = simulate(study | {"monitor": study["monitor"] | {"efficacy": [99, 99]}}, trials // 4)
    yield ["months to the looks", mean(found["months 1"], 2), mean(found["months 2"], 2)]


def four_looks(trials: int = 500) -> Rows:
    found = simulate(designs.four_looks(), trials)
    yield ["months to the looks", *(mean(found[f"months {look}"], 2) for look in (1, 2, 3, 4))]


def several_arms(trials: int = 2000) -> Rows:
    for effects in ((0.5449, 0.1777), (0, 0)):
        for keys in ({}, {"sd": 1}):
            found = simulate(designs.several_arms(*effects, **keys), trials)
            yield [
                effects,
                keys,
                mean(found["rejected"]),
                mean(found["first"].eq(True)),
                mean(found["enrolled"], 1),
            ]


def response_adaptive(trials: int = 1000) -> Rows:
    for risks in ((0.25, 0.25, 0.25), (0.25, 0.2, 0.3)):
        found = simulate(designs.response_adaptive(*risks), trials)
        size = f"{mean(found['enrolled'], 0)} ({found['enrolled'].std():.0f})"
        yield [risks, size, mean(found["rejected"]), mean(found["conclusion"] == "equivalence")]


def enrichment(trials: int = 2000) -> Rows:
    for effect in (0, 0.4):
        found = simulate(designs.enrichment(effect), trials)
        yield [effect, *(mean(found[name].eq(True)) for name in ("rejected", "subgroup", "all", "narrowed"))]


def selection(kind: str, trials: int) -> Rows:
    """Four patients in five gain 0.5 and the fifth loses 2, so the average effect is 0."""
    arms = {"control": "0.5 * marker", "treated": "0.5 * marker + where(marker > -0.8416212, 0.5, -2)"}
    study = designs.design(150, arms, {"kind": "group-sequential", "looks": {"outcomes": [50, 100, 150]}})
    policy = {"kind": kind, "run_in": 30} | ({"estimator": "linear"} if kind == "priority" else {})
    yield [kind, mean(simulate(study | {"policies": {kind: policy}}, trials)["rejected"], 4)]


def priority(trials: int = 4000) -> Rows:
    return selection("priority", trials)


def frugal(trials: int = 4000) -> Rows:
    return selection("frugal", trials)


def weighted_log_rank(trials: int = 2000) -> Rows:
    """The marker's hazard ratio is reversed on treatment, so the arms' survival curves are the same."""
    study = designs.design(
        200,
        {"control": "0.05 * exp(0.6 * marker)", "treated": "0.05 * exp(-0.6 * marker)"},
        {"kind": "group-sequential", "looks": {"events": [60, 100, 140]}},
        {"kind": "survival", "per": "month", "horizon": "2 years"},
        sites=[{"arrivals": "15 / month"}],
    )
    policy = {"kind": "frugal", "estimator": "glm", "run_in": 30}
    yield [mean(simulate(study | {"policies": {"frugal": policy}}, trials)["rejected"], 4)]


def settling(population: object, estimator: str, epsilon: float, trials: int) -> Rows:
    """Beside the fixed size whose rule is within epsilon as often, on the same patients."""
    study = {"seed": 15, "replicates": trials, "keep_events": 0, "patients": 600, "population": population}
    study["policies"] = {"p": {"kind": "everyone", "estimator": estimator}}
    monitor = {"kind": "settled", "epsilon": epsilon, "estimator": estimator}
    found = simtrial.run(simtrial.Study(**study, monitor=monitor), jobs=1, progress=False).trials
    is_right, has_settled = found["regret"] < epsilon, found["conclusion"] == "settled"
    fixed = simtrial.Study(**study, checkpoints=[120, 200, 300, 400, 500])
    curves = simtrial.run(fixed, jobs=1, progress=False).curves
    chances = (curves["regret"] < epsilon).groupby(curves["patients"]).mean().cummax()
    as_often = np.interp(is_right.mean(), chances, chances.index, left=np.nan, right=np.nan)
    figures = mean(has_settled), mean(is_right[has_settled]), mean(is_right), mean(found["enrolled"], 0)
    yield [estimator, epsilon, *figures, f"{as_often:.0f}", chances.round(3).to_dict()]


def settled_linear(trials: int = 400) -> Rows:
    covariates = designs.MARKER | {"age": {"kind": "normal"}}
    arms = {"control": "0.5 * age", "treated": "0.5 * age + 0.15 + 0.35 * marker"}
    return settling({"kind": "formula", "covariates": covariates, "arms": arms}, "glm", 0.03, trials)


def settled_curved(trials: int = 100) -> Rows:
    return settling("scenario-2", "joint-gp", 0.04, trials)


TABLES = [bounds, sizes, three_looks, delayed_effect, four_looks, several_arms, response_adaptive, enrichment]
TABLES += [priority, frugal, weighted_log_rank, settled_linear, settled_curved]

if __name__ == "__main__":
    by_name, count = (
        {table.__name__: table for table in TABLES},
        [int(n) for n in sys.argv[1:] if n.isdigit()],
    )
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or by_name:
        for row in by_name[name](*count):
            print("|", " | ".join(map(str, [name, *row])), "|", flush=True)
