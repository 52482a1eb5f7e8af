"""Measure the tables on `gain` in docs/guides/inference.md."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd
from measured import Rows, main, mean, percent
from simtrial.analysis.gain import SHARE_TO_LEARN_FROM

from simtrial import Study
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
    covariates = dict.fromkeys(("risk", "marker", "age"), "normal")
    return {"population": {"kind": "formula", "covariates": covariates, "arms": arms} | keys}


def constant(effect):
    return formula("0.5 * risk", f"0.5 * risk + {effect}")


RISK, HAZARD = "0.12 + 0.08 * tanh(risk)", "0.05 * exp(0.4 * risk)"
LOSSES = {"operations": {"dropout": {"arm-1": "0.1 + 0.4 * (risk > 0)"}, "outcome_delay": 30}}
LOOKS = {"kind": "group-sequential", "looks": {"shares": [0.33, 0.67, 1]}, "spending": "pocock"}
CASES = {
    "no effect": constant(0),
    "a constant 0.1 SD": constant(0.1),
    "a constant 0.25 SD": constant(0.25),
    "a constant 1 SD": constant(1),
    "a constant effect equal to δ, and dropout by risk": constant(0.3) | {"delta": 0.3} | LOSSES,
    "four equal arms": formula(*["0.5 * risk"] * 4),
    "a rare event, no effect, 1:3": formula(RISK, RISK, outcome="binary", better="lower")
    | {"operations": {"randomization": {"ratio": [1, 3]}}},
    "censored times, no effect": formula(
        HAZARD, HAZARD, outcome={"kind": "survival", "per": "month", "horizon": 24}
    )
    | {"operations": {"dropout": "20% / year"}},
    "a constant 0.25 SD, stopped at looks": constant(0.25) | {"monitor": LOOKS},
    "a subgroup of 30% benefits, in a binary outcome": {"population": CLINICAL[1]},
    "0.25 SD × marker": formula("0.5 * risk", "0.5 * risk + 0.25 * marker"),
    "0.5 SD × marker": formula("0.5 * risk", "0.5 * risk + 0.5 * marker"),
    "1 SD × marker": formula("0.5 * risk", "0.5 * risk + marker"),
}
NAMES = list(CASES)
# Where one arm is best for everyone: a policy, its cases in words and by name, its patients and its trials.
ONE_BEST_ARM = [
    (
        REGRESSION,
        "constant effects of 0, 0.1, 0.25 and 1 SD; four arms; a rare event at 1:3; censoring; "
        "δ with dropout by risk; early stopping",
        NAMES[:9],
        300,
        400,
    ),
    (PRIORITY, "an effect equal to δ, with dropout by risk", [NAMES[4]], 200, 200),
    (THOMPSON, "0.25 SD", [NAMES[2]], 200, 200),
    (FRUGAL, "0, 0.1 and 1 SD", [NAMES[n] for n in (0, 1, 3)], 300, 60),
]


def one_trial(plan, replicate):
    """Return one trial's interval, and the true gains of its early rule and of its final rule."""
    trial = conduct(plan, plan.study.policies["p"], replicate, None)
    row, known = measure(trial).row, known_outcomes(trial)
    rule = trial.policy.rule(known[: int(SHARE_TO_LEARN_FROM * len(known))])
    scorer = trial.source.scorer(plan.setting.patients)
    regrets = scorer.score(recommend(rule, scorer.patients.x, plan.setting.costs))["regret"], row["regret"]
    return row["gain"], row["gain_lower"], row["gain_upper"], *(row["regret_single_arm"] - np.array(regrets))


def simulate(policy, name, patients, trials):
    """Return a row for each trial that gave an interval."""
    (plan,) = plans_of(Study(seed=415, patients=patients, policies={"p": policy}, **CASES[name]))
    with one_thread():
        rows = [one_trial(plan, replicate) for replicate in range(trials)]
    found = pd.DataFrame(rows, columns=["gain", "lower", "upper", "early", "final"]).dropna(subset="gain")
    print(
        f"{policy['kind']}, {name}: mean gain {mean(found['gain'])}, true gains {mean(found['early'])} and "
        f"{mean(found['final'])}, lower bound above the latter in {percent(found.eval('lower > final'))}%",
        flush=True,
    )
    return found.assign(claims=found["lower"] > 0, covers=found.eval("lower <= early <= upper"))


def coverage(cases):
    """Return a count where the misses are too few for a standard error, or else the share or its range."""
    covers = pd.concat(case["covers"] for case in cases)
    if covers.all():
        return f"all {len(covers)}"
    if len(cases) == 1:
        return percent(covers, 1, "{}% ± {}")
    if min(map(len, cases)) < 100:
        return f"{covers.sum()} of {len(covers)}"
    shares, error = [case["covers"].mean() for case in cases], max(case["covers"].sem() for case in cases)
    return f"{min(shares):.1%} to {max(shares):.1%}, ± {100 * error:.1f} at most"


def false_claims(trials=None) -> Rows:
    yield ["policy", "the truths tried", "trials", "claims", "the interval covers"]
    for policy, truths, names, patients, usual in ONE_BEST_ARM:
        count = trials or usual
        cases = [simulate(policy, name, patients, count) for name in names]
        tried, given = f"{count} for each of {len(names)}" if names[1:] else f"{count}", sum(map(len, cases))
        tried += f", of which {given} have an interval" * (given < count * len(names))
        yield [
            f"`{policy['kind']}`",
            truths,
            tried,
            sum(case["claims"].sum() for case in cases),
            coverage(cases),
        ]


def power(trials=None) -> Rows:
    yield [
        *("the treatment's effect", "policy", "true gain of the early rule", "of the final rule"),
        *("mean `gain`", "trials that claim a gain"),
    ]
    for name in NAMES[9:]:
        rows = [(name, REGRESSION, 200, 1), ("", FRUGAL, 40, 0)]
        for label, policy, usual, places in rows[:1] if name == NAMES[9] else rows:
            found = simulate(policy, name, 600, trials or usual)
            claims = (
                percent(found["claims"], places, "{}% ± {}")
                if found["claims"].any()
                else f"0 of {len(found)}"
            )
            truths = (f"{found[rule].mean():.3f}" for rule in ("early", "final"))
            yield [label, f"`{policy['kind']}`", *truths, mean(found["gain"]), claims]


TABLES = [false_claims, power]

if __name__ == "__main__":
    main(TABLES)
