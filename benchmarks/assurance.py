"""How often a size from a pilot is really enough: `python benchmarks/assurance.py [PILOTS] [--engine]`.

Each pilot is drawn from a known population and given to `fitted`. The size that it advises is then judged on
the known population. For speed the trials are least-squares fits and t tests made here, as for `everyone`
with `linear`; `--engine` sets the known populations' sizes beside those of `simtrial size`.
"""

import sys

import numpy as np
from scipy import stats
from tabulate import tabulate

import simtrial
from populations.fitted import Fitted
from simtrial.planning import sizing
from simtrial.planning.goals import Goal, Target

PILOTS = int(sys.argv[1]) if len(sys.argv) > 1 else 40
GOAL, TRUTHS, TRIALS_A_TRUTH, SCORED = 0.8, 60, 5, 1500
SIZES = (2 * np.geomspace(20, 2000, 18).round()).astype(int)
COVARIATES = ["a", "b", "c"]
# The pilot's size, the contrast's constant and its slope on `a`, ε (or None, for power), and any `effect`.
CASES = [(200, 0.1, 0.4, 0.013), (200, 0.1, 0.2, 0.02), (200, 0.25, 0.0, None), (200, 0.25, 0.0, None, 0.25)]


def known(constant, slope):
    arms = {"control": "0.5 * b", "treated": f"0.5 * b + {constant} + {slope} * a"}
    population = {"kind": "formula", "covariates": dict.fromkeys(COVARIATES, "normal"), "arms": arms}
    policies = {"all": {"kind": "everyone", "estimator": "linear"}}
    return simtrial.Study(replicates=400, patients=1500, population=population, policies=policies)


def chances(population, epsilon, truths, rng):
    """The share of trials that meet the goal, at each of the `SIZES`."""
    patients = population.draw(SIZES[-1], rng)
    arm, x = np.arange(len(patients)) % 2, np.column_stack([np.ones(len(patients)), patients])
    design = np.hstack([x, x * (arm[:, None] - 0.5)])
    inverses = np.linalg.inv([design[:size].T @ design[:size] for size in SIZES])
    met = []
    for _ in range(truths):
        truth = population.for_replicate(rng)
        means = truth.means(patients).to_numpy()
        given = truth.outcomes(np.tile(means, (TRIALS_A_TRUTH, 1)), rng).reshape(TRIALS_A_TRUTH, -1, 2)
        if epsilon:
            y = given[:, np.arange(len(arm)), arm]
            fits = np.array([y[:, :size] @ design[:size] for size in SIZES]) @ inverses
            contrast = (means[:, 1] - means[:, 0])[-SCORED:]
            is_wrong = (fits[..., x.shape[1] :] @ x[-SCORED:].T > 0) != (contrast > 0)
            met.append(is_wrong @ np.abs(contrast) / SCORED <= epsilon)
        else:
            # The test is not adjusted, so one chance imbalance must not serve every trial.
            given = rng.permutation(given, axis=1)
            met.append([has_rejected(given[:, 1:size:2, 1], given[:, :size:2, 0]) for size in SIZES])
    return np.mean(met, axis=(0, 2))


def has_rejected(treated, control):
    variance = (treated.var(axis=1, ddof=1) + control.var(axis=1, ddof=1)) / treated.shape[1]
    difference = treated.mean(axis=1) - control.mean(axis=1)
    return difference > stats.t.ppf(0.975, 2 * treated.shape[1] - 2) * np.sqrt(variance)


def least(shares):
    """Infinite if the largest size is not enough."""
    (short,) = np.nonzero(shares < GOAL)
    if not len(short) or short[-1] == len(SIZES) - 1:
        return np.inf if len(short) else SIZES[0]
    around = slice(short[-1], short[-1] + 2)
    return np.exp(np.interp(GOAL, shares[around], np.log(SIZES[around])))


def pilot_of(population, size, rng):
    patients, arm = population.draw(size, rng), np.arange(size) % 2
    outcomes = population.outcomes(population.means(patients).to_numpy(), rng)
    return patients.assign(arm=np.array(["control", "treated"])[arm], y=outcomes[np.arange(size), arm])


def percent(shares):
    return f"{100 * np.mean(shares):.0f} ± {stats.sem(shares):.0%}"


def rows(size, constant, slope, epsilon, effect=None):
    rng, study = np.random.default_rng(5), known(constant, slope)
    real = np.mean([chances(study.population, epsilon, 20, rng) for _ in range(40)], axis=0)
    case = [size, f"{constant} + {slope} a", f"ε = {epsilon}" if epsilon else "power", f"{least(real):.0f}"]
    case[2] += f", effect = {effect}" * bool(effect)
    if "--engine" in sys.argv:
        goal = Goal([Target(epsilon, epsilon)] if epsilon else [], 1 - GOAL, power=None if epsilon else GOAL)
        (row,), _ = sizing.sizes(study, goal, lambda each: simtrial.run(each, jobs=1, progress=False))
        case[-1] += f" (engine {row['patients_lower']} to {row['patients_upper']})"
    found = []
    for _ in range(PILOTS):
        pilot = pilot_of(study.population, size, rng)
        columns = {"arm": "arm", "outcome": "y", "covariates": COVARIATES}
        open_one = Fitted(data=pilot, uncertainty=True, effect=effect, **columns)
        open_one.account()
        settled = open_one.model_copy(update={"uncertainty": False})
        found.append([least(chances(each, epsilon, TRUTHS, rng)) for each in (settled, open_one)])
    for name, advised in zip(("false", "true"), np.transpose(found), strict=True):
        spread = np.quantile(advised, [0.1, 0.5, 0.9], method="nearest")
        given = advised[np.isfinite(advised)]
        reached = np.interp(np.log(given), np.log(SIZES), real)
        sizes = " / ".join(f"{each:.0f}" if each < np.inf else "none" for each in spread)
        yield [
            *case,
            name,
            sizes,
            percent(advised == np.inf),
            percent(given >= least(real)),
            percent(reached),
        ]


if __name__ == "__main__":
    headings = [
        "pilot",
        "contrast",
        "goal",
        "true size",
        "uncertainty",
        "advised: 10% / 50% / 90%",
        "no size",
    ]
    for each in CASES:
        table = tabulate(rows(*each), [*headings, "enough", "real chance"], "github", disable_numparse=True)
        print(table, end="\n\n", flush=True)
