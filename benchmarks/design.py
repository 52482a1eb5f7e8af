"""Check `design` against known answers, for docs/background/sizes.md.

drawn     repeats a whole search on trials drawn from exact curves, in place of the engine's
textbook  sets the engine's sizes for a power of 80% beside the formulas'
analyses  does so for the least size under a margin, an adjustment and dropout
twelve    times twelve candidates, in CPU time
"""

import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
from measured import Rows, main, percent, with_error
from scipy import stats

import simtrial
from simtrial.planning import sizing
from simtrial.planning.choosing import Objective, choose, size_limits
from simtrial.planning.goals import Demands, Goal
from simtrial.study.definition import plans_of

Z, Z_POWER = stats.norm.ppf([0.975, 0.8])
EVERYONE = {"kind": "everyone", "estimator": "glm"}
# The chance of meeting the goal, given the size as a multiple of the least that is enough.
CURVES = {
    "a test's power": lambda ratio: stats.norm.cdf((Z + Z_POWER) * np.sqrt(ratio) - Z),
    "one coefficient's regret": lambda ratio: stats.chi2.cdf(stats.chi2.ppf(0.8, 1) * ratio, 1),
}
FIELDS = [
    ("a test's power", [350]),
    ("one coefficient's regret", [350]),
    ("a test's power", [350] * 4),
    ("a test's power", [420, 350, 500, 700]),
]


def formula(arms, **keys):
    return {"kind": "formula", "covariates": {"x": "uniform"}, "arms": arms, **keys}


def drawing(curve, needs):
    """Return a stand-in for a run, in which a policy's name is its position among the `needs`."""

    def run(study):
        tables = []
        for plan in plans_of(study):
            place, size = int(next(iter(plan.study.policies))), plan.setting.patients
            met = np.random.default_rng([plan.study.seed, place]).random(study.replicates)
            efforts = dict.fromkeys(("enrolled", "screened", "days", "cost"), size)
            columns = {
                "variant": plan.variant,
                "stop_reason": "patients",
                "looks": 1,
                "rejected:b": met < curve(size / needs[place]),
            }
            tables.append(pd.DataFrame(columns | efforts))
        return SimpleNamespace(trials=pd.concat(tables))

    return run


def drawn(repeats=50) -> Rows:
    yield [
        *("curve", "each design's true size", "advised: 10% / 50% / 90%"),
        *("size was enough", "real chance", "reported less real, in points"),
    ]
    for name, needs in FIELDS:
        policies, found = dict.fromkeys(map(str, range(len(needs))), EVERYONE), []
        for seed in range(repeats):
            study = simtrial.Study(
                seed=seed, patients=2000, population=formula({"a": "0", "b": "x"}), policies=policies
            )
            choice = choose(study, Demands(power=0.8), Objective("patients"), drawing(CURVES[name], needs))
            best = choice.nearest
            need, (lower, upper) = needs[int(best.search.candidate.policy)], size_limits(best.pooled).values()
            real = CURVES[name](best.patients / need)
            shares = [real >= 0.8, real, best.figures["power"] - real, lower <= need <= (upper or np.inf)]
            found.append([best.patients, *shares, need == min(needs), bool(choice.tied)])
        sizes, enough, real, excess, *others = np.array(found, float).T
        spread = " / ".join(f"{each:.0f}" for each in np.quantile(sizes, [0.1, 0.5, 0.9]))
        print(needs, "limits cover {}%, best picked {}%, called a tie {}%".format(*map(percent, others)))
        shares = percent(enough, 0, "{} ± {}%"), percent(real, 1, "{} ± {}%")
        sign = "+" * bool(round(100 * excess.mean(), 1) > 0)
        yield [name, ", ".join(map(str, needs)), spread, *shares, sign + percent(excess)]


def textbook(replicates=100) -> Rows:
    yield ["outcome", "formula's size", "advised", "least size, 95% limits", "confirmed power"]
    survival = {"kind": "survival", "per": "month", "horizon": "24 months"}
    risks, hazards = np.array([0.3, 0.5]), np.log(2) / 12 * np.array([1, 0.6])
    binary = Z * np.sqrt(2 * 0.4 * 0.6) + Z_POWER * np.sqrt(risks @ (1 - risks))
    cases = {
        "normal, an effect of 0.4 SD": (
            formula({"a": "0", "b": "0.4"}),
            4 * ((Z + Z_POWER) / 0.4) ** 2 + Z**2 / 2,
        ),
        "binary, 30% against 50%": (
            formula({"a": "0.3", "b": "0.5"}, outcome="binary"),
            2 * (binary / 0.2) ** 2,
        ),
        "log-rank, hazard ratio 0.6": (
            formula({"a": "log(2) / 12", "b": "0.6 * log(2) / 12"}, outcome=survival),
            4 * ((Z + Z_POWER) / np.log(0.6)) ** 2 / np.mean(1 - np.exp(-24 * hazards)),
        ),
    }
    for name, (population, size) in cases.items():
        study = simtrial.Study(
            replicates=replicates, patients=600, population=population, policies={"all": EVERYONE}
        )
        row = simtrial.design(study, power=0.8, jobs=1, progress=False).recommended
        limits = f"{row['patients_lower']} to {row['patients_upper']}"
        power = with_error(100 * row["power"], 100 * row["power_se"], 1)
        yield [name, f"{size:.0f}", row["patients"], limits, f"{power}%"]


def analyses(replicates=200) -> Rows:
    yield ["analysis", "known size", "found", "95% limits"]
    equal, prognostic = {"a": "0", "b": "0"}, {"a": "1.5 * x", "b": "1.5 * x + 0.5"}
    losing = {
        "population": formula(prognostic, covariates={"x": "normal"}),
        "operations": {"dropout": "0.1 + 0.001 * (x > 0)"},
    }

    def by_formula(effect, variance=1.0, kept=1.0):
        return f"{4 * variance * ((Z + Z_POWER) / effect) ** 2 / kept:.0f}"

    cases = {
        "equal arms, SD 0.1, a margin of 0.05, one-sided 0.05": (
            "100.3",
            {
                "population": formula(equal, outcome={"kind": "normal", "sd": 0.1}),
                "analysis": {"margin": 0.05, "alpha": 0.05},
            },
        ),
        "equal arms, a margin of 0.3 SD": (
            by_formula(0.3),
            {"population": formula(equal), "analysis": {"margin": 0.3}},
        ),
        "dropout, unadjusted": (by_formula(0.5, 1 + 1.5**2, 0.9), losing),
        "dropout, adjusted for x": (by_formula(0.5, 1, 0.9), losing | {"analysis": {"adjust": "all"}}),
    }
    for name, (size, keys) in cases.items():
        study = simtrial.Study(
            replicates=replicates, patients=700, rule=False, policies={"all": EVERYONE}, **keys
        )
        goal = Goal([], 0.2, power=0.8)
        (row,), *_ = sizing.sizes(study, goal, lambda each: simtrial.run(each, jobs=1, progress=False))
        yield [name, size, row["patients"], f"{row['patients_lower']} to {row['patients_upper']}"]


def twelve(replicates=100) -> Rows:
    study = simtrial.Study(
        replicates=replicates,
        patients=800,
        population=formula({"a": "0", "b": "x + 0.5 * w"}, covariates={"x": "uniform", "w": "uniform"}),
        policies={"conventional": EVERYONE, "active": {"kind": "frugal"}},
        operations={"outcome_delay": "1 month", "update_every": 10, "sites": [{"arrivals": "10 / month"}]},
        costs={"screening": 200, "patient": 5000, "site_month": 2000},
        grid={"operations.sites.0.count": [2, 4, 8], "operations.consent": [0.7, 0.9]},
    )
    began = time.process_time()
    found = simtrial.design(study, epsilon=0.012, within="2 years", jobs=1, progress=False)
    print(found, end="\n\n")
    yield ["candidates", "CPU minutes"]
    yield [len(found.rows), f"{(time.process_time() - began) / 60:.1f}"]


TABLES = [drawn, textbook, analyses]

if __name__ == "__main__":
    main(TABLES, only_printed=[twelve])
