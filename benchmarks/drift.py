"""Type I error under a time trend, for docs/guides/monitors.md: python benchmarks/drift.py [TRIALS]"""

import sys

import numpy as np

from simtrial import Study
from simtrial.engine.flow import conduct
from simtrial.engine.threads import one_thread
from simtrial.study.definition import plans_of

PATIENTS = 300
BAYESIAN = {"kind": "bayesian", "looks": {"shares": [0.2, 0.4, 0.6, 0.8, 1]}, "superiority": 0.99}
DESIGNS = {
    "fixed": {"kind": "group-sequential", "looks": {"shares": [1]}},
    "Bayesian, 1:1": BAYESIAN,
    "Bayesian, response-adaptive": BAYESIAN | {"allocation": {"power": 1, "floor": 0.1}},
}


def false_successes(monitor, rise, trials):
    """One patient comes a day, and the chance of a response rises from 0.25 by `rise` over the trial."""
    population = {
        "kind": "formula",
        "outcome": "binary",
        "covariates": {"x": "normal"},
        "arms": {"control": "0.25", "treated": "0.25"},
        "drift": f"{rise} * day / {PATIENTS}",
    }
    policies = {"p": {"kind": "everyone", "estimator": "linear"}}
    study = Study(seed=156, patients=PATIENTS, population=population, policies=policies, monitor=monitor)
    (plan,) = plans_of(study)
    rulings = (conduct(plan, study.policies["p"], n, None).committee.minutes[-1][1] for n in range(trials))
    return np.mean(
        [("treated", "efficacy") in [(a.hypothesis, a.decision) for a in r.assessments] for r in rulings]
    )


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print("rise", *DESIGNS, sep=" | ")
    for rise in (0, 0.25):
        with one_thread():
            shares = [false_successes(monitor, rise, trials) for monitor in DESIGNS.values()]
        cells = (f"{each:.1%} ± {100 * np.sqrt(each * (1 - each) / trials):.1f}" for each in shares)
        print(rise, *cells, sep=" | ", flush=True)
