"""Quick studies for tests to vary."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
from pandas.testing import assert_frame_equal

import simtrial

EVERYONE = {"kind": "everyone", "estimator": "linear"}
INTERVAL = {"kind": "interval", "estimator": "linear", "run_in": 20}
COMMAND = str(Path(sys.executable).with_name("simtrial"))
STUDY_TEXT = """
seed = 3
replicates = 3
patients = 40

[population]
kind = "scenario-1"

[policies.all]
kind = "everyone"
estimator = "linear"

[policies.active]
kind = "interval"
estimator = "linear"
run_in = 20
"""


def study(policy=EVERYONE, **keys):
    defaults = {"replicates": 1, "patients": 60, "population": "scenario-1", "policies": {"p": policy}}
    return simtrial.Study(**defaults | keys)


def run(policy=EVERYONE, out=None, **keys):
    return simtrial.run(study(policy, **keys), out, jobs=1, progress=False)


def at_site(**site):
    return {"sites": [site]}


def of_kind(events, kind):
    return events[events["event"] == kind]


def times(events, kind):
    """When each patient of one trial met an event."""
    return of_kind(events, kind).set_index("patient")["time"]


def command(*arguments, **options):
    return subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )


def assert_same_tables(one, other):
    for name in ("trials.parquet", "curves.parquet", "events"):
        assert_frame_equal(pd.read_parquet(one / name), pd.read_parquet(other / name), check_exact=True)
