"""The tables on `gain` in docs/guides/inference.md: python benchmarks/gain.py [PART ...], from `PARTS`"""

import sys
import tomllib
from importlib.resources import files

import numpy as np

from simtrial import Study
from simtrial.analysis.gain import SHARE_TO_LEARN_FROM
from simtrial.analysis.rules import recommend
from simtrial.engine.flow import conduct
from simtrial.engine.threads import one_thread
from simtrial.evaluation.measures import known_outcomes, measure
from simtrial.study.definition import plans_of

CLINICAL = tomllib.loads((files("simtrial") / "studies/clinical.toml").read_text())["grid"]["population"]
REGRESSION = {"kind": "everyone", "estimator": "glm"}
PRIORITY = {"kind": "priority", "estimator": "glm"}
THOMPSON = {"kind": "thompson", "estimator": "glm"}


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
    "a subgroup (clinical, 2)": {"population": CLINICAL[1]},
    "an effect of 0.25 SD × marker": formula("0.5 * risk", "0.5 * risk + 0.25 * marker"),
    "an effect of 0.5 SD × marker": formula("0.5 * risk", "0.5 * risk + 0.5 * marker"),
    "an effect of 1 SD × marker": formula("0.5 * risk", "0.5 * risk + marker"),
}
NAMES = list(CASES)
# Each row is a policy, a case, its patients and its trials.
PARTS = {
    "plain": [(REGRESSION, name, 300, 400) for name in NAMES[:9]]
    + [(REGRESSION, name, 600, 200) for name in NAMES[9:]],
    "priority": [(PRIORITY, NAMES[4], 200, 200)],
    "thompson": [(THOMPSON, NAMES[2], 200, 200)],
    "frugal": [({"kind": "frugal"}, NAMES[n], 300, 60) for n in (0, 1, 3)]
    + [({"kind": "frugal"}, name, 600, 40) for name in NAMES[10:]],
}


def one_trial(plan, replicate):
    """Its interval, and the true gains of the rule from its earlier patients and of its final rule."""
    trial = conduct(plan, plan.study.policies["p"], replicate, None)
    row, known = measure(trial).row, known_outcomes(trial)
    rule = trial.policy.rule(known[: int(SHARE_TO_LEARN_FROM * len(known))])
    scorer = trial.source.scorer(plan.setting.patients)
    regrets = scorer.score(recommend(rule, scorer.patients.x, plan.setting.costs))["regret"], row["regret"]
    return row["gain"], row["gain_lower"], row["gain_upper"], *(row["regret_single_arm"] - np.array(regrets))


def share(flags):
    return f"{flags.mean():.1%} ± {100 * flags.std() / np.sqrt(len(flags)):.1f}"


def mean(figures):
    return f"{figures.mean():.3f} ± {figures.std() / np.sqrt(len(figures)):.3f}"


if __name__ == "__main__":
    print("policy | truth | patients | trials | claims | covers | gain | early rule | final | above it")
    for part in sys.argv[1:] or PARTS:
        for policy, name, patients, trials in PARTS[part]:
            (plan,) = plans_of(Study(seed=415, patients=patients, policies={"p": policy}, **CASES[name]))
            with one_thread():
                rows = np.array([one_trial(plan, n) for n in range(trials)])
            gain, lower, upper, early, final = rows[~np.isnan(rows[:, 0])].T
            figures = share(lower > 0), share((lower <= early) & (early <= upper))
            figures += (mean(gain), mean(early), mean(final), share(lower > final))
            print(policy["kind"], name, patients, f"{len(gain)} of {trials}", *figures, sep=" | ", flush=True)
