"""Measure how often a size from a pilot is really enough, for docs/background/sizes.md.

Each pilot is drawn from a known population and given to `fitted`. The size that it advises is then judged on
the known population. For speed the trials are least-squares fits and t tests made here, as for `everyone`
with `linear`; `engine` sets the known populations' sizes beside those of `simtrial size`.
"""

import numpy as np
from measured import Rows, main, percent
from scipy import stats

import simtrial
from populations.fitted import Fitted
from simtrial.planning import sizing
from simtrial.planning.goals import Goal, Target

GOAL, TRUTHS, TRIALS_A_TRUTH, SCORED = 0.8, 60, 5, 1500
SIZES = (2 * np.geomspace(20, 2000, 18).round()).astype(int)
COVARIATES = ["a", "b", "c"]
PILOT_SIZE = 200
# The contrast's constant and its slope on `a`, ε (or None, for power), and any stated `effect`.
CASES = {
    "0.1 + 0.4·a, ε = 0.013": (0.1, 0.4, 0.013, None),
    "0.1 + 0.2·a, ε = 0.02": (0.1, 0.2, 0.02, None),
    "0.25 for all, power": (0.25, 0.0, None, None),
    "the same, with `effect = 0.25`": (0.25, 0.0, None, 0.25),
}


def known(constant, slope):
    arms = {"control": "0.5 * b", "treated": f"0.5 * b + {constant} + {slope} * a"}
    population = {"kind": "formula", "covariates": dict.fromkeys(COVARIATES, "normal"), "arms": arms}
    policies = {"all": {"kind": "everyone", "estimator": "linear"}}
    return simtrial.Study(patients=1500, population=population, policies=policies)


def chances(population, epsilon, truths, rng):
    """Return the share of trials that meet the goal, at each of the `SIZES`."""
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
    """Return the least size that meets the goal, or infinity if the largest is not enough."""
    (short,) = np.nonzero(shares < GOAL)
    if not len(short) or short[-1] == len(SIZES) - 1:
        return np.inf if len(short) else SIZES[0]
    around = slice(short[-1], short[-1] + 2)
    return np.exp(np.interp(GOAL, shares[around], np.log(SIZES[around])))


def pilot_of(population, size, rng):
    patients, arm = population.draw(size, rng), np.arange(size) % 2
    outcomes = population.outcomes(population.means(patients).to_numpy(), rng)
    return patients.assign(arm=np.array(["control", "treated"])[arm], y=outcomes[np.arange(size), arm])


def real_chances(population, epsilon, rng):
    return np.mean([chances(population, epsilon, 20, rng) for _ in range(40)], axis=0)


def advised_sizes(population, epsilon, effect, rng):
    """Return the sizes that one pilot advises, without `uncertainty` and with it."""
    columns = {"arm": "arm", "outcome": "y", "covariates": COVARIATES}
    uncertain = Fitted(data=pilot_of(population, PILOT_SIZE, rng), uncertainty=True, effect=effect, **columns)
    uncertain.account()
    certain = uncertain.model_copy(update={"uncertainty": False})
    return [least(chances(each, epsilon, TRUTHS, rng)) for each in (certain, uncertain)]


def pilots(count=40) -> Rows:
    yield [
        *("true contrast, and goal", "true size", "`uncertainty`", "advised: 10% / 50% / 90%"),
        *("no size", "size was enough", "mean real chance"),
    ]
    for name, (constant, slope, epsilon, effect) in CASES.items():
        rng, population = np.random.default_rng(5), known(constant, slope).population
        real = real_chances(population, epsilon, rng)
        found = [advised_sizes(population, epsilon, effect, rng) for _ in range(count)]
        labels = [name, f"{least(real):,.0f}", "off"], ["", "", "on"]
        for label, advised in zip(labels, np.transpose(found), strict=True):
            spread = np.quantile(advised, [0.1, 0.5, 0.9], method="nearest")
            given = advised[np.isfinite(advised)]
            reached = np.interp(np.log(given), np.log(SIZES), real)
            sizes = " / ".join(f"{each:,.0f}" if each < np.inf else "none" for each in spread)
            shares = (percent(each, 0, "{} ± {}%") for each in (given >= least(real), reached))
            yield [*label, sizes, f"{np.mean(advised == np.inf):.0%}", *shares]


def engine(trials=400) -> Rows:
    yield ["true contrast, and goal", "true size", "the engine's, 95% limits"]
    for name, (constant, slope, epsilon, effect) in CASES.items():
        if effect is None:
            study = known(constant, slope).replace({"replicates": trials})
            real = real_chances(study.population, epsilon, np.random.default_rng(5))
            goal = Goal(
                [Target(epsilon, epsilon)] if epsilon else [], 1 - GOAL, power=None if epsilon else GOAL
            )
            (row,), *_ = sizing.sizes(study, goal, lambda each: simtrial.run(each, jobs=1, progress=False))
            yield [name, f"{least(real):,.0f}", f"{row['patients_lower']} to {row['patients_upper']}"]


TABLES = [pilots]

if __name__ == "__main__":
    main(TABLES, only_printed=[engine])
