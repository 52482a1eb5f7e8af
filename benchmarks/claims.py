"""Measure how often a trial makes each claim about who benefits, rightly and wrongly."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from measured import Rows, main, options, percent

from simtrial import Study
from simtrial.analysis.rule_value import folds
from simtrial.analysis.rules import recommend
from simtrial.engine.flow import conduct
from simtrial.engine.threads import one_thread
from simtrial.evaluation.measures import known_outcomes, measure
from simtrial.study.definition import plans_of

CLINICAL = tomllib.loads((files("simtrial") / "studies/clinical.toml").read_text())["grid"]["population"]
REGRESSION = {"kind": "everyone", "estimator": "glm"}
PRIORITY = {"kind": "priority", "estimator": "glm"}
THOMPSON = {"kind": "thompson", "estimator": "glm"}
FRUGAL = {"kind": "frugal"}


def formula(control, *others, **keys):
    arms = {"control": control} | {f"arm-{n}": each for n, each in enumerate(others, start=1)}
    covariates = dict.fromkeys(("risk", "marker", "age", "weight", "score"), "normal")
    return {"population": {"kind": "formula", "covariates": covariates, "arms": arms} | keys}


def constant(effect):
    return formula("0.5 * risk", f"0.5 * risk + {effect}")


RISK, HAZARD = "1 / (1 + exp(3.3 - 0.5 * risk))", "0.05 * exp(0.4 * risk)"
LOSSES = {"operations": {"dropout": {"arm-1": "0.1 + 0.4 * (risk > 0)"}, "outcome_delay": 30}}
LOOKS = {"kind": "group-sequential", "looks": {"shares": [0.33, 0.67, 1]}, "spending": "pocock"}
SURVIVAL = {"kind": "survival", "per": "month", "horizon": 24}
CASES = {
    "no effect": constant(0),
    "a constant 0.1 SD": constant(0.1),
    "a constant 1 SD": constant(1),
    "a constant effect equal to δ, and dropout by risk": constant(0.3) | {"delta": 0.3} | LOSSES,
    "four equal arms": formula(*["0.5 * risk"] * 4),
    "no effect on a risk of 4%, at 1:3": formula(RISK, RISK, outcome="binary", better="lower")
    | {"operations": {"randomization": {"ratio": [1, 3]}}},
    "no effect on censored times": formula(HAZARD, HAZARD, outcome=SURVIVAL)
    | {"operations": {"dropout": "20% / year"}},
    "a constant 0.25 SD, stopped at looks": constant(0.25) | {"monitor": LOOKS},
    "0.25 SD × marker": formula("0.5 * risk", "0.5 * risk + 0.25 * marker"),
    "0.5 SD × marker": formula("0.5 * risk", "0.5 * risk + 0.5 * marker"),
    "a subgroup of 30% benefits, in a binary outcome": {"population": CLINICAL[1]},
}
NAMES = list(CASES)
ONE_BEST_ARM = [
    *((REGRESSION, name, 1000) for name in NAMES[:8]),
    (PRIORITY, NAMES[3], 400),
    (THOMPSON, NAMES[1], 400),
    (FRUGAL, NAMES[0], 400),
    (FRUGAL, NAMES[2], 400),
]


def one_trial(plan, replicate):
    """Return one trial's figures, with the true gain of the rules that its folds scored."""
    trial = conduct(plan, plan.study.policies["p"], replicate, None)
    row, known = measure(trial).row, known_outcomes(trial)
    scorer, (edges, emphasis) = trial.source.scorer(plan.setting.patients), folds(len(known))
    rules = (trial.policy.rule(known[:start]) for start in edges[:-1])
    regrets = [
        scorer.score(recommend(rule, scorer.patients.x, plan.setting.costs))["regret"] for rule in rules
    ]
    return row | {"truth": row["regret_single_arm"] - np.average(regrets, weights=emphasis * np.diff(edges))}


def simulate(policy, case, patients, trials):
    (plan,) = plans_of(Study(seed=415, patients=patients, policies={"p": policy}, **case))
    with one_thread():
        found = pd.DataFrame([one_trial(plan, replicate) for replicate in range(trials)])
    return pd.DataFrame(
        {
            "differs": found["differs_p"] <= 0.05,
            "rule": found["rule_effect_lower"] > 0,
            "gain": found["gain_lower"] > 0,
            "covers": found.eval("gain_lower <= truth <= gain_upper").where(found["gain"].notna()),
        }
    )


def rows(runs, patients, trials) -> Rows:
    yield ["the truth", "policy", "trials", "`differs`", "`rule`", "`gain`", "the gain's interval covers"]
    kept = Memory(options.out, verbose=0).cache(simulate)
    results = Parallel(options.jobs)(
        delayed(kept)(policy, CASES[name], patients, trials or usual) for policy, name, usual in runs
    )
    for (policy, name, _), found in zip(runs, results, strict=True):
        yield [
            name,
            f"`{policy['kind']}`",
            len(found),
            *(percent(found[each], 1, "{}% ± {}") for each in found),
        ]


def false_claims(trials=None) -> Rows:
    return rows(ONE_BEST_ARM, 300, trials)


def power(trials=None) -> Rows:
    return rows(
        [
            (policy, name, usual)
            for name in NAMES[8:]
            for policy, usual in ((REGRESSION, 2000 if "marker" in name else 500), (FRUGAL, 200))
        ],
        600,
        trials,
    )


TABLES = [false_claims, power]

if __name__ == "__main__":
    main(TABLES)
