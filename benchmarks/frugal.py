"""Prints the tables of docs/background/frugal.md, and those on learning in docs/guides/survival.md.

Each policy's trials on each population are kept in --out, so repeating the command resumes it. After a
change to the code, use a new folder.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import frugal_cases as cases
import numpy as np
import pandas as pd

import simtrial

SEED = 20_613
"""No tuning used it. With one seed, the policies meet the same patients."""
POLICIES = {
    "regression": {"kind": "everyone", "estimator": "glm"},
    "everyone": {"kind": "everyone", "estimator": "joint-gp"},
    "published": {"kind": "interval", "estimator": "gp"},
    "frugal": {"kind": "frugal"},
    "picking": {"kind": "frugal", "pick_arms": True},
    "choosier": {"kind": "frugal", "by_lot": 0.1},
    **{kind: {"kind": kind, "screen_ratio": 4} for kind in ("thompson", "fevi", "causal-bald")},
}


class Table(NamedTuple):
    populations: dict
    reference: str
    policies: list[str]
    replicates: int = 200


TABLES = {
    "held-out": Table(cases.HELD_OUT, "regression", ["everyone", "frugal"]),
    "tuned-on": Table(cases.TUNED_ON, "regression", ["everyone", "frugal"]),
    "clinical": Table(cases.HELD_OUT | cases.TUNED_ON, "regression", ["everyone", "frugal"]),
    "by-lot": Table(cases.HELD_OUT, "regression", ["frugal", "choosier"]),
    "survival": Table(cases.SURVIVAL, "regression", ["everyone", "frugal"]),
    "scenarios": Table(cases.SCENARIOS, "published", ["frugal"]),
    "shapes": Table(cases.SHAPES, "published", ["frugal"], 100),
    "late": Table(cases.LATE, "everyone", ["frugal"]),
    "five-arms": Table(cases.FIVE_ARMS, "frugal", ["picking"]),
    "rivals": Table(cases.CONTESTED, "frugal", ["picking", "thompson", "fevi", "causal-bald"]),
    "slow-events": Table(cases.HURRIED, "everyone", ["frugal"], 100),
}


def trials_of(name, keys, policy, replicates, out, jobs):
    path = out / f"{name}, {policy}, {replicates}.parquet"
    if not path.exists():
        policies = {"only": POLICIES[policy]}
        study = simtrial.Study(**keys, seed=SEED, replicates=replicates, keep_events=0, policies=policies)
        simtrial.run(study, jobs=jobs, progress=False).trials.to_parquet(path)
    return pd.read_parquet(path).set_index("replicate")


def mean_ratio(values, reference):
    """The geometric mean, over the populations, of the ratio of means, with its Monte Carlo error.

    Both are replicates by populations. These share random numbers, so the delta method takes a row as a draw.
    """
    ratio = np.exp(np.log(values.mean() / reference.mean()).mean())
    influence = (values / values.mean() - reference / reference.mean()).mean(axis=1)
    return f"{ratio:.2f} ± {ratio * influence.sem():.2f}"


def summary(table, replicates, out, jobs):
    """Regrets as ratios to the reference's, and then the same for the width of the effect's interval."""
    trials = {
        policy: pd.concat(
            {
                name: trials_of(name, keys, policy, replicates, out, jobs)
                for name, keys in table.populations.items()
            },
            axis=1,
        ).swaplevel(axis=1)
        for policy in (table.reference, *table.policies)
    }
    reference = trials[table.reference]
    rows = {
        name: {f"regret, {table.reference}": f"{regret.mean():.4f} ± {regret.sem():.4f}"}
        | {p: mean_ratio(trials[p]["regret"][[name]], regret.to_frame()) for p in table.policies}
        for name, regret in reference["regret"].items()
    }
    rows["geometric mean"] = {p: mean_ratio(trials[p]["regret"], reference["regret"]) for p in table.policies}
    rows["screened a patient"] = {
        p: f"{(trials[p]['screened'] / trials[p]['enrolled']).mean(axis=None):.2f}" for p in table.policies
    }
    estimable = [p for p in table.policies if trials[p]["effect"].notna().all(axis=None)]
    rows["covers, %"] = {p: coverage(trials[p]) for p in estimable}
    if reference["effect"].notna().all(axis=None):
        rows["width"] = {p: mean_ratio(widths(trials[p]), widths(reference)) for p in estimable}
    return pd.DataFrame(rows).T.fillna("")


def widths(trials):
    return trials["effect_upper"] - trials["effect_lower"]


def coverage(trials):
    truth = trials["effect_true"]
    covered = ((trials["effect_lower"] <= truth) & (truth <= trials["effect_upper"])).mean(axis=1)
    return f"{100 * covered.mean():.1f} ± {100 * covered.sem():.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)} (default: all)")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the trials")
    parser.add_argument("--replicates", type=int, help="default: as in the docs")
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    for name in given.tables or TABLES:
        table = summary(TABLES[name], given.replicates or TABLES[name].replicates, given.out, given.jobs)
        print(f"## {name}\n\n{table.to_markdown(disable_numparse=True)}\n", flush=True)


if __name__ == "__main__":
    main()
