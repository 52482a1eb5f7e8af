"""Measure the tables of docs/background/two-stages.md."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from frugal import mean_ratio
from joblib import Parallel, delayed
from measured import Rows, main, mean, options, percent, run, with_error
from scipy.special import ndtri
from stages_cases import DEVELOPED_ON, HELD_OUT

import simtrial
from simtrial.analysis.design import design_of
from simtrial.analysis.regimes import RegimeSample
from simtrial.data.record import SecondAssignments
from simtrial.data.recorder import Recorder
from simtrial.engine.threads import one_thread
from simtrial.protocol.streams import Streams
from simtrial.study.definition import plans_of

Z = ndtri(0.975)
POOL = 100
"""Trials are drawn from so many batches of patients."""
POLICIES = {
    "linear": {"kind": "everyone", "estimator": "linear"},
    "everyone": {"kind": "everyone", "estimator": "joint-gp"},
    "frugal": {"kind": "frugal"},
}


class Case(NamedTuple):
    label: str
    kind: str = "normal"
    regimes: tuple[str, str] = ("control/a", "drug/b")
    patients: int = 200
    effect: float = 0.0
    """It is added to the second arm b."""
    size: float = 1.0
    """It multiplies every mean."""
    measure: str = "difference"
    adjust: str = "none"
    has_dropout: bool = False
    is_weighted: bool = False


def cases() -> Iterator[Case]:
    for kind in ("normal", "binary"):
        case, shared = Case("no effect", kind), ("drug/a", "drug/b")
        yield case
        yield case._replace(label="a small effect, adjusted", effect=0.15, adjust="all")
        yield case._replace(label="one first arm", regimes=shared)
        yield case._replace(label="60 patients, adjusted", patients=60, adjust="all")
        yield case._replace(label="selective enrollment, adjusted", is_weighted=True, adjust="all")
        yield case._replace(label="dropout that follows the response", has_dropout=True, effect=0.15)
    yield case._replace(label="risks of 4%", size=0.1)
    yield case._replace(label="risks of 4%, one first arm", size=0.1, regimes=shared)
    yield case._replace(label="a risk ratio, a small effect", measure="risk ratio", effect=0.15)


def _study(case: Case) -> simtrial.Study:
    """More respond to the drug, and gain less by it, so that every regime has the same mean."""

    def mean_of(level: object) -> str:
        return f"{case.size} * ({level} + 0.2 * x)"

    population = {
        "kind": "formula",
        "covariates": {"x": {"kind": "uniform", "low": -1, "high": 1}},
        "outcome": {"kind": "normal", "sd": 0.3} if case.kind == "normal" else case.kind,
        "visits": {"response": {"at": 28, "outcome": "binary", "arms": {"control": 0.3, "drug": 0.5}}},
        "arms": {"control": mean_of(0.75), "drug": mean_of(0.55)},
        "second": {
            "after": "response",
            "who": "response == 0",
            "arms": {"a": mean_of(0.25), "b": mean_of(0.25 + case.effect)},
        },
    }
    return simtrial.Study(
        patients=case.patients,
        population=population,
        policies={"all": POLICIES["linear"]},
        operations={"outcome_delay": 84, "dropout": f"{case.has_dropout:d} * (0.4 - 0.35 * response)"},
        analysis={"regimes": list(case.regimes), "measure": case.measure, "adjust": case.adjust},
    )


def _measured(case: Case, trials: int) -> list[object]:
    """The patients are drawn from a pool, without the engine. The truth is worked out by hand."""
    plan, rng = plans_of(_study(case))[0], np.random.default_rng(list(repr(case).encode()))
    design, arriving = (
        design_of(plan, plan.study.policies["all"]),
        plan.source.sampler(plan, Streams(1, 0), None).arriving(None),
    )
    cohorts = [next(arriving) for _ in range(POOL)]
    x, outcomes, readings, seconds = (
        np.concatenate([getattr(each, name) for each in cohorts])
        for name in ("x", "outcomes", "readings", "second_arms")
    )
    chance = np.where(np.abs(x[:, 0] - 0.3) < 0.2, 1.0, 0.2) if case.is_weighted else np.ones(len(x))
    enrolled = np.flatnonzero(rng.random(len(x)) < chance)
    truth = case.size * case.effect / 2 if case.measure == "difference" else np.log1p(case.effect / 2 / 0.4)
    (estimates, z), days, order = (
        np.full((2, trials), np.nan),
        np.zeros(case.patients),
        np.arange(case.patients),
    )
    with one_thread():
        for trial in range(trials):
            rows, arm = rng.choice(enrolled, case.patients), rng.integers(2, size=case.patients)
            response, second, recorder = readings[rows, arm, 0], seconds[rows, arm], Recorder(1, 2, 1, 1)
            is_lost = rng.random(case.patients) < case.has_dropout * (0.4 - 0.35 * response)
            recorder.screen_all(days, 0, True, chance[rows], True, x[rows])
            recorder.assign_all(days, order, arm, 0.5)
            recorder.measure_all(days, order, np.where(is_lost, np.nan, outcomes[rows, arm]), days > 0)
            record, again = recorder.record(), np.flatnonzero(second >= 0)
            record = replace(
                record,
                readings=type(record.readings)(days, order, 0 * order, response),
                second_assignments=SecondAssignments(days[again], again, second[again], days[again] + 0.5),
            )
            if comparison := RegimeSample(record, design).comparison(1):
                estimates[trial], z[trial] = comparison.estimate, comparison.z(truth)
    errors = estimates[np.isfinite(estimates)] - truth
    rates = (percent(flags) for flags in (z >= Z, z <= -Z, np.abs(z[~np.isnan(z)]) < Z))
    return [case.kind, case.label, mean(errors), *rates]


def error_rates(trials: int = 1000) -> Rows:
    yield ["outcome", "case", "bias", "% too high", "% too low", "% covered"]
    yield from Parallel(options.jobs)(delayed(_measured)(case, trials) for case in cases())


def seewald(trials: int = 600) -> Rows:
    gain = "0.3 * (first == 'drug')"
    population = {
        "kind": "formula",
        "covariates": {"x": "normal"},
        "visits": {"response": {"at": 28, "outcome": "binary", "arms": 0.4}},
        "arms": {"control": 0, "drug": 0.3},
        "second": {"after": "response", "who": "response == 0", "arms": {"a": gain, "b": gain}},
    }
    study = simtrial.Study(
        patients=559,
        replicates=trials,
        rule=False,
        keep_events=0,
        population=population,
        policies={"all": POLICIES["linear"]},
        operations={"outcome_delay": 84},
        analysis={"regimes": ["control/a", "drug/a"], "sides": 2},
    )
    yield ["patients", "published power", "simulated"]
    yield [559, 0.801, mean(run(study, "seewald").trials["rejected"])]


def trials_in(name: str, trials: int) -> pd.DataFrame:
    keys = (DEVELOPED_ON | HELD_OUT)[name]
    study = simtrial.Study(**keys, seed=20_613, replicates=trials, keep_events=0, policies=POLICIES)
    return run(study, name).trials.assign(population=name)


def regrets(trials: int = 34) -> Rows:
    rows = pd.concat(trials_in(name, trials) for name in DEVELOPED_ON | HELD_OUT)
    table = rows.pivot(index="replicate", columns=["policy", "population"], values="regret")
    active = rows[rows["policy"] == "frugal"]
    covers = active["effect_true"].between(active["effect_lower"], active["effect_upper"])
    print(f"frugal screens {(active['screened'] / active['enrolled']).mean():.2f}; covers {percent(covers)}%")

    def ratios(*names: str) -> list[str]:
        pairs = ("everyone", "linear"), ("frugal", "everyone"), ("frugal", "linear")
        return [mean_ratio(table[ours][list(names)], table[theirs][list(names)]) for ours, theirs in pairs]

    yield [
        "population",
        "regret of linear",
        "`everyone` / linear",
        "`frugal` / `everyone`",
        "`frugal` / linear",
    ]
    for label, group in (("used in development", DEVELOPED_ON), ("held out", HELD_OUT)):
        for name in group:
            yield [
                name,
                with_error(table["linear"][name].mean(), table["linear"][name].sem(), 4),
                *ratios(name),
            ]
        yield [f"**{label}**", "", *(f"**{each}**" for each in ratios(*group))]
    yield ["**all**", "", *(f"**{each}**" for each in ratios(*DEVELOPED_ON, *HELD_OUT))]


TABLES = [error_rates, regrets]

if __name__ == "__main__":
    main(TABLES, only_printed=[seewald])
