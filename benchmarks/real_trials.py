"""Measure the replays of docs/background/real-trials.md.

SIMTRIAL_TRIAL_DATA names the folder of the trials' files.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measured import Rows, main, options

TRIALS = {
    "opt.csv": "--arm Group --outcome V5.PD.avg --better lower --covariates Age,BMI,BL.PD.avg,Use.Tob,Clinic",
    "actg175.txt": "--arm arms --outcome cd420 --covariates age,wtkg,karnof,cd40,cd80",
    "indo_rct.csv": "--arm rx --outcome outcome --better lower --covariates age,risk,gender,sod",
    "ist.csv": "--arm RXASP --outcome OCCODE --event 1,2 --missing 0,9 --better lower --patients 1000 "
    "--covariates AGE,RSBP,RCONSC,RDELAY,STYPE",
}
PLACES = {"opt.csv": 3, "actg175.txt": 1, "indo_rct.csv": 3, "ist.csv": 4}


def cell(row: dict, name: str, places: int) -> str:
    sign, error, sampling = "+" * name.endswith("difference"), row[f"{name}_se"], row[f"{name}_sampling_se"]
    return f"{row[name]:{sign}.{places}f} ± {error:.{places}f} [{sampling:.{places}f}]"


def replay(path: Path, rounds: int) -> list[dict]:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(options.out or scratch, f"{path.name}, {rounds}")
        command = [sys.executable, "-m", "simtrial", "replay", path, *TRIALS[path.name].split(), "--json"]
        command += ["--out", out, "--replicates", str(rounds), "--jobs", str(options.jobs)]
        return json.loads(subprocess.check_output(command))


def replays(rounds: int = 20) -> Rows:
    if not (folder := os.environ.get("SIMTRIAL_TRIAL_DATA")):
        raise SystemExit(f"Set SIMTRIAL_TRIAL_DATA to a folder that holds {', '.join(TRIALS)}.")
    yield [
        *("trial", "better", "enrolled", "screened by `frugal`", "value, `everyone`"),
        *("`frugal`'s difference", "regression's difference", "best single arm"),
    ]
    for file, places in PLACES.items():
        everyone, frugal, regression, *arms = replay(Path(folder, file), rounds)
        better, best = ("lower", min) if "--better lower" in TRIALS[file] else ("higher", max)
        yield [
            *(f"`{file}`", better, f"{frugal['enrolled']:,.0f}", f"{frugal['screened']:,.0f}"),
            cell(everyone, "value", places),
            *(cell(each, "value_difference", places) for each in (frugal, regression)),
            f"{best(arm['value'] for arm in arms):.{places}f}",
        ]


TABLES = [replays]

if __name__ == "__main__":
    main(TABLES)
