"""Measure the analysis of trials with visits: its precision, its bias, its error rates and its looks."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measured import Rows, main, mean, options, percent, run, with_error
from scipy.special import ndtri

import simtrial
from simtrial.analysis.design import design_of
from simtrial.analysis.sample import Sample
from simtrial.data.record import Assignments, Measurements, Patients, Readings, Record
from simtrial.engine.threads import one_thread
from simtrial.protocol.streams import Streams
from simtrial.study.definition import plans_of

POOL, Z = 300_000, float(ndtri(0.975))
EVERYONE = {"all": {"kind": "everyone", "estimator": "linear"}}
ORDINAL = {"kind": "ordinal", "shares": [0.3, 0.3, 0.25, 0.15]}
# Each kind has its mean as a formula of a predictor, and what counts as a poor reading.
KINDS: dict[str, tuple[Any, str, str]] = {
    "normal": ("normal", "{}", "latest < 0"),
    "binary": ("binary", "1 / (1 + exp(0.5 - ({})))", "latest == 0"),
    "count": ({"kind": "count", "dispersion": 0.5}, "exp(0.5 + 0.6 * ({}))", "latest == 0"),
    "ordinal": (ORDINAL, "{}", "latest == 0"),
}


def population(kind: str, visits: int, rho: float, early: str = "0", **arms: str) -> dict[str, Any]:
    """The visits are a month apart, and `rho` is the correlation from each to the next."""
    outcome, form, _ = KINDS[kind]
    names = [*(f"month{n + 1}" for n in range(visits)), "outcome"]
    correlation: dict[str, dict[str, float]] = {name: {} for name in names}
    for (first, name), (second, other) in combinations(enumerate(names), 2):
        correlation[name][other] = rho ** (second - first)
    readings = {"control": form.format("0.5 * x"), "drug": form.format(f"0.5 * x + {early}")}
    return {
        "kind": "formula",
        "covariates": {"x": "normal"},
        "outcome": outcome,
        "arms": {arm: form.format(predictor) for arm, predictor in arms.items()},
        "visits": {name: {"at": 30 * (n + 1), "arms": readings} for n, name in enumerate(names[:-1])},
        "correlation": correlation,
    }


class Case(NamedTuple):
    label: str
    kind: str
    measure: str
    patients: int = 200
    effect: str = "0"
    level: float = 0.0
    """It moves the outcome's predictor on both arms."""
    adjust: str = "none"
    dropout: str = "0.02 + 0.35 * ({})"
    gaps: float = 0.0
    is_weighted: bool = False
    has_scores: bool = False
    """The readings are normal, whatever the outcome is."""


def cases() -> Iterator[Case]:
    normal = Case("no effect", "normal", "difference")
    yield normal
    yield normal._replace(label="a small effect, adjusted", effect="0.2", adjust="all")
    yield normal._replace(label="40 patients, adjusted", patients=40, adjust="all")
    yield normal._replace(label="selective enrollment, adjusted", is_weighted=True, adjust="all")
    yield normal._replace(label="an effect that varies, and averages 0", effect="x")
    yield normal._replace(
        label="dropout that also follows x", effect="x", dropout="0.2 * ({}) + 0.2 * (x > 0)"
    )
    yield normal._replace(label="a fifth of visits missed", gaps=0.2, dropout="0.3")
    for kind, measure in [
        ("binary", "difference"),
        ("binary", "odds ratio"),
        ("count", "rate ratio"),
        ("ordinal", "odds ratio"),
        ("ordinal", "difference"),
    ]:
        case = Case("no effect", kind, measure)
        yield case
        yield case._replace(label="a small effect, adjusted", effect="0.3", adjust="all")
        rare = {"binary": -2.5, "count": -5.0, "ordinal": -3.5}[kind]
        yield case._replace(label="few events, normal readings", level=rare, has_scores=True)


def _study(case: Case) -> simtrial.Study:
    """The drug moves the readings whatever it does to the outcome, so the arms lose different patients."""
    base = f"{case.level} + 0.5 * x"
    keys = population(case.kind, 2, 0.7, f"1 + {case.effect}", control=base, drug=f"{base} + {case.effect}")
    if case.has_scores:
        scores = population("normal", 2, 0.7, "1")["visits"]
        keys["visits"] = {name: visit | {"outcome": "normal"} for name, visit in scores.items()}
    dropout = case.dropout.format(KINDS["normal" if case.has_scores else case.kind][2])
    return simtrial.Study(
        patients=case.patients,
        population=keys,
        policies=EVERYONE,
        operations={"outcome_delay": 90, "dropout": dropout},
        analysis={"measure": case.measure, "adjust": case.adjust},
    )


def _record(x: np.ndarray, arm: np.ndarray, course: np.ndarray, chance: np.ndarray) -> Record:
    count, (rows, visits) = len(arm), np.nonzero(~np.isnan(course[:, :-1]))
    zeros, order, yes = np.zeros(count), np.arange(count), np.ones(count, dtype=bool)
    unflagged = np.zeros((count, 2), dtype=bool)
    return Record(
        Patients(zeros, 0 * order, yes, chance, yes, x, unflagged[:, :1], unflagged),
        Assignments(zeros, order, arm, zeros + 0.5, ~yes),
        Measurements(zeros, order, course[:, -1], ~yes, zeros + 1),
        readings=Readings(zeros[rows], rows, visits, course[rows, visits]),
        visits=course.shape[1] - 1,
    )


def _measured(case: Case, trials: int) -> list[object]:
    """The patients are drawn from a pool, without the engine. Its analysis without dropout is the truth."""
    plan, rng = plans_of(_study(case))[0], np.random.default_rng(list(repr(case).encode()))
    design, source = (
        design_of(plan, plan.study.policies["all"]),
        plan.source.sampler(plan, Streams(1, 0), None),
    )
    cohorts = [cohort for cohort, _ in zip(source.arriving(None), range(POOL // 2048), strict=False)]
    x = np.concatenate([cohort.x for cohort in cohorts]).repeat(2, axis=0)
    whole = np.concatenate([np.dstack([each.readings, each.outcomes]) for each in cohorts]).reshape(
        len(x), -1
    )
    arm, readings = np.arange(len(x)) % 2, {"month1": whole[:, 0], "month2": whole[:, 1]}
    left = plan.dropout[0].departures(plan.coding.frame({"x": x[:, 0]}), whole[:, -1], readings)
    is_missed = rng.random(whole.shape) < [case.gaps, case.gaps, 0]
    is_missed[:, 1:] |= rng.random((len(x), 1)) < left
    seen = np.where(is_missed, np.nan, whole)
    chance = np.where(np.abs(x[:, 0] - 0.5) < 0.3, 1.0, 0.2) if case.is_weighted else np.ones(len(x))
    enrolled = rng.random(len(x)) < chance
    truth, completers = (
        Sample(_record(x, arm, course[:, -1:], np.ones(len(x))), design).comparison(1).estimate
        for course in (whole, seen)
    )
    truth *= case.effect not in ("0", "x")
    by_arm = [np.flatnonzero(enrolled & (arm == each)) for each in (0, 1)]
    estimates, z = np.full((2, trials), np.nan)
    with one_thread():
        for trial in range(trials):
            rows = np.concatenate([rng.choice(each, case.patients // 2) for each in by_arm])
            if comparison := Sample(_record(x[rows], arm[rows], seen[rows], chance[rows]), design).comparison(
                1
            ):
                estimates[trial], z[trial] = comparison.estimate, comparison.z(truth)
    errors = estimates[np.isfinite(estimates)] - truth
    bias = with_error(errors.mean(), errors.std() / np.sqrt(len(errors)), 3)
    rates = (percent(flags) for flags in (z >= Z, z <= -Z, ~(np.abs(z) >= Z)))
    return [f"{case.kind}, {case.measure}", case.label, f"{completers - truth:z.3f}", bias, *rates]


def error_rates(trials: int = 1200) -> Rows:
    yield ["outcome", "case", "completers' bias", "bias", "% too high", "% too low", "% covered"]
    yield from Parallel(options.jobs, return_as="generator")(
        delayed(_measured)(case, trials) for case in cases()
    )


def variance_factors(trials: int = 6) -> Rows:
    """A large trial's squared interval, over that of the same patients without dropout."""

    def squared_widths(visits: int, rho: float, lost: float) -> pd.Series:
        keys = population(
            "normal", visits - 1, rho ** (1 / max(visits - 1, 1)), control="0.5 * x", drug="0.5 * x"
        )
        study = simtrial.Study(
            patients=8000,
            replicates=trials,
            rule=False,
            keep_events=0,
            population=keys,
            policies=EVERYONE,
            analysis={"adjust": "all"},
            operations={"outcome_delay": 30 * visits, "dropout": lost},
        )
        rows = run(study, f"factor {visits} {rho}").trials
        return (rows["estimate_upper"] - rows["estimate_lower"]) ** 2

    published = {(2, 0.2): (1.25, 1.1875, 1.0475), (4, 0.3): (1.42857, 1.23318, 1.05143)}
    whole = squared_widths(1, 0, 0)
    yield ["visits", "lost", "ρ", "published", "simulated"]
    for (visits, lost), factors in published.items():
        for rho, factor in zip((0, 0.5, 0.9), factors, strict=True):
            yield [visits, f"{lost:.0%}", rho, factor, mean(squared_widths(visits, rho, lost) / whole)]


def looks(trials: int = 2000) -> Rows:
    """At each interim look, most of those randomized have readings and no outcome yet."""
    yield ["outcome", "% rejecting with no effect", "% covered after stopping"]
    for kind in ("normal", "binary"):
        study = simtrial.Study(
            patients=160,
            replicates=trials,
            rule=False,
            keep_events=0,
            population=population(kind, 2, 0.85, "0.5", control="0.5 * x", drug="0.5 * x"),
            policies=EVERYONE,
            operations={"outcome_delay": 110, "dropout": f"0.2 * ({KINDS[kind][2]})"},
            monitor={"kind": "group-sequential", "spending": "pocock", "looks": {"shares": [0.4, 0.7, 1]}},
        )
        rows = run(study, f"looks {kind}").trials
        yield [
            kind,
            percent(rows["rejected"]),
            percent(~((rows["estimate_lower"] > 0) | (rows["estimate_upper"] < 0))),
        ]


TABLES = [variance_factors, error_rates, looks]

if __name__ == "__main__":
    main(TABLES)
