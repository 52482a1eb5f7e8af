"""Small monitored trials, and a monitor that does as it is told."""

from typing import Any

import pandas as pd
from small_studies import study

from simtrial import Assessment, Monitor, Ruling
from simtrial.engine.flow import conduct
from simtrial.evaluation.measures import measure
from simtrial.study.definition import plans_of

EVERYONE = {"kind": "everyone", "estimator": "glm"}
SURVIVAL = {"kind": "survival", "per": "month", "horizon": 12}


class Scripted(Monitor):
    """Gives `first` as its ruling at the first look."""

    first: dict[str, Any] = {}

    def review(self, look):
        return Ruling([Assessment("any", 0, 1)], **(self.first if look.number == 1 else {}))


def population(*arms, outcome="normal", **keys):
    covariates = {"x": {"kind": "normal"}}
    arms = dict(zip("abcd", arms, strict=False))
    return {"kind": "formula", "covariates": covariates, "outcome": outcome, "arms": arms} | keys


def sequential(bounds=None, **looks):
    return {"kind": "group-sequential", "looks": looks, "efficacy": bounds}


def one_trial(policy=EVERYONE, replicate=0, **keys):
    """Its row of `trials`, its looks and its log, without the cost of a folder."""
    (plan,) = plans_of(study(policy, **keys))
    trial = conduct(plan, plan.study.policies["p"], replicate, plan.folds[0])
    measures = measure(trial)
    log = trial.events({"x": "float64"}).to_pandas()
    return measures.row, pd.DataFrame(measures.looks), log


def patients_in(log, day=float("inf")):
    """A row for each one randomized by `day`, with what was known of them then."""
    log = log[log["time"] <= day]
    table = log[log["event"] == "randomized"].set_index("patient")[["time", "arm", "arm_probability"]]
    table["x"] = log[log["event"] == "arrived"].set_index("patient")["x_x"]
    endings = log[log["event"].isin(["outcome", "censored", "dropped_out"])].set_index("patient")
    return table.assign(outcome=endings["outcome"], ending=endings["event"])
