"""Measure the type I error under a time trend, for docs/background/monitors.md."""

from measured import Rows, main, percent, run

from simtrial import Study

PATIENTS = 300
BAYESIAN = {"kind": "bayesian", "looks": {"shares": [0.2, 0.4, 0.6, 0.8, 1]}, "superiority": 0.99}
DESIGNS = {
    "fixed": {"kind": "group-sequential", "looks": {"shares": [1]}},
    "Bayesian, 1:1": BAYESIAN,
    "Bayesian, `allocation = { power = 1, floor = 0.1 }`": BAYESIAN
    | {"allocation": {"power": 1, "floor": 0.1}},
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
    keys = {"seed": 156, "replicates": trials, "keep_events": 0, "rule": False, "patients": PATIENTS}
    study = Study(**keys, population=population, policies=policies, monitor=monitor)
    looks = run(study, f"drift {rise}, design {[*DESIGNS.values()].index(monitor)}").looks
    wins = (looks["hypothesis"] == "treated") & (looks["decision"] == "efficacy")
    return percent(wins.groupby(looks["replicate"]).any(), 1, "{}% ± {}")


def trend(trials=1000) -> Rows:
    yield ["chance of a response", *DESIGNS]
    for name, rise in {"steady": 0, "rising": 0.25}.items():
        yield [name, *(false_successes(monitor, rise, trials) for monitor in DESIGNS.values())]


TABLES = [trend]

if __name__ == "__main__":
    main(TABLES)
