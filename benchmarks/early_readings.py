"""Measure what a reading at one month wins back of the loss to a delay of twelve."""

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from measured import Rows, main, options, with_error

import simtrial
from simtrial.analysis.rules import learned_rule, learning_data, recommend
from simtrial.engine.flow import conduct
from simtrial.engine.threads import one_thread
from simtrial.study.definition import plans_of

SEED = 41_507
"""No tuning used it."""
PATIENTS, A_MONTH = 450, 75
PROGNOSIS = "0.5 * a + 0.3 * c"
CONTRASTS = ("0.1 + 0.5 * b", "where(b > 0.4, 0.6, -0.3)", "0.4 * a - 0.4 * b + 0.1")
MISLEADING = "0.3 + where(c > -0.5, 1, -1)"
"""What the drug does to a misleading reading. It has nothing to do with who benefits."""
READINGS = {
    "correlation 0.5": (0.5, False),
    "correlation 0.8": (0.8, False),
    "misleading, 0.8": (0.8, True),
}


def plan_of(contrast, reading, months):
    """A faithful reading is ρ times the outcome, plus noise of its own."""
    arms = {"control": PROGNOSIS, "drug": f"{PROGNOSIS} + {contrast}"}
    population = {"kind": "formula", "covariates": dict.fromkeys("abc", "normal"), "arms": arms}
    if reading:
        rho, misleads = READINGS[reading]
        early = {arm: f"{rho} * ({mean})" for arm, mean in arms.items()}
        early |= {"drug": f"{early['control']} + {MISLEADING}"} if misleads else {}
        population["visits"] = {"month1": {"at": "1 month", "arms": early}}
        population["correlation"] = {"month1": {"outcome": rho}}
    operations = {"sites": [{"arrivals": f"{A_MONTH} / month"}], "outcome_delay": f"{months} months"}
    study = simtrial.Study(
        seed=SEED, patients=PATIENTS, population=population, operations=operations, policies={"p": "frugal"}
    )
    return plans_of(study)[0]


def regrets(reading, months, replicate):
    """Of the final rule, and of the rule on the day that enrollment closes."""
    plan = plan_of(CONTRASTS[replicate % len(CONTRASTS)], reading, months)
    with one_thread():
        trial = conduct(plan, plan.study.policies["p"], replicate, None)
        record, scorer = trial.recorder.record(), trial.source.scorer(PATIENTS)
        rules = (
            learned_rule(trial.policy, learning_data(each, plan.setting))
            for each in (record, record.until(trial.enrollment.closed_on))
        )
        return [
            scorer.score(recommend(rule, scorer.patients.x, plan.setting.costs))["regret"] for rule in rules
        ]


def trials_of(reading, months, trials):
    """The populations take turns. Every design meets the same patients, with the same outcomes."""
    kept = Memory(options.out, verbose=0).cache(regrets)
    rows = Parallel(options.jobs)(delayed(kept)(reading, months, n) for n in range(trials))
    return pd.DataFrame(rows, columns=["the final rule", "the rule when enrollment closes"])


def error_of(values):
    """The Monte Carlo error of a mean over populations that have fixed shares."""
    return np.sqrt(values.groupby(values.index % len(CONTRASTS)).var().mean() / len(values))


def won_back(trials=120) -> Rows:
    prompt, late = trials_of(None, 0, trials), trials_of(None, 12, trials)
    yield ["delay", "reading", *(heading for rule in late for heading in (f"regret of {rule}", "won back"))]
    for months, reading in [(0, None), (12, None), *((12, name) for name in READINGS)]:
        cells = []
        for rule, own in trials_of(reading, months, trials).items():
            loss, won = late[rule] - prompt[rule], late[rule] - own
            share = won.mean() / loss.mean()
            error = error_of(won - share * loss) / abs(loss.mean())
            # A share of a loss that may be nothing has no meaning.
            shown = with_error(share, error, 2) if loss.mean() > 2 * error_of(loss) else "no loss shown"
            cells += [with_error(own.mean(), error_of(own), 4), shown if reading else ""]
        yield [f"{months} months" if months else "none", reading or "none", *cells]


TABLES = [won_back]

if __name__ == "__main__":
    main(TABLES)
