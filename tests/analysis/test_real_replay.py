"""Whole replays of a published trial."""

import os
from pathlib import Path

import pandas as pd
import pytest
from small_studies import run

FOLDER = os.environ.get("SIMTRIAL_TRIAL_DATA", "")
pytestmark = pytest.mark.skipif(
    not FOLDER, reason="SIMTRIAL_TRIAL_DATA does not name the real trials' folder"
)

POLICIES = {
    "gp": {"kind": "interval", "estimator": "gp", "width": 1},
    "kernel": {"kind": "interval", "estimator": "kernel", "width": 0.5},
    "frugal": {"kind": "frugal"},
}


def replay(data, better):
    keys = {"arm": "Group", "outcome": "V5.PD.avg", "covariates": ["Age", "BMI", "BL.PD.avg", "Use.Tob"]}
    return run(
        population={"kind": "table", "data": data, "better": better, "folds": 1} | keys,
        policies=POLICIES,
        patients=110,
    )


def test_units_origin_and_direction_change_no_decision():
    data = pd.read_csv(Path(FOLDER, "opt.csv"))
    recoded = data.assign(**{"V5.PD.avg": 50 - 1000 * data["V5.PD.avg"], "Age": 365.25 * data["Age"]})
    first, second = replay(data, "lower"), replay(recoded, "higher")
    assert (first.trials["turned_away"] > 0).all()
    columns = ["policy", "event", "patient", "reason"]
    assert first.events[columns].equals(second.events[columns])
    assert second.trials["value"].tolist() == pytest.approx((50 - 1000 * first.trials["value"]).tolist())
    assert first.summary["value"].tail(2).tolist() == pytest.approx([2.8315, 2.4498], abs=1e-4)
