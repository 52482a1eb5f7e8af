"""The replays of docs/guides/planning.md: `python benchmarks/real_trials.py DATA_DIR OUT_DIR [OPTIONS]`."""

import json
import subprocess
import sys
import time
from pathlib import Path

from tabulate import tabulate

TRIALS = {
    "opt.csv": "--arm Group --outcome V5.PD.avg --better lower --covariates Age,BMI,BL.PD.avg,Use.Tob,Clinic",
    "actg175.txt": "--arm arms --outcome cd420 --covariates age,wtkg,karnof,cd40,cd80",
    "indo_rct.csv": "--arm rx --outcome outcome --better lower --covariates age,risk,gender,sod",
    "ist.csv": "--arm RXASP --outcome OCCODE --event 1,2 --missing 0,9 --better lower --patients 1000 "
    "--covariates AGE,RSBP,RCONSC,RDELAY,STYPE",
}


def cell(row: dict, name: str) -> str:
    return f"{row[name]:.4g} ± {row[f'{name}_se']:.2g} [{row[f'{name}_sampling_se']:.2g}]"


def replay(file: str, options: str) -> dict:
    data, out, *further = sys.argv[1:]
    command = [
        sys.executable,
        "-m",
        "simtrial",
        "replay",
        Path(data, file),
        "--out",
        Path(out, file),
        "--json",
    ]
    start = time.perf_counter()
    printed = subprocess.check_output([*command, *options.split(), *further])
    everyone, frugal, regression, *arms = json.loads(printed)
    best = (min if "--better lower" in options else max)(arms, key=lambda arm: arm["value"])
    return {
        "trial": file,
        "enrolled": f"{frugal['enrolled']:.0f}",
        "screened by `frugal`": f"{frugal['screened']:.0f}",
        "value, `everyone`": cell(everyone, "value"),
        "`frugal` less `everyone`": cell(frugal, "value_difference"),
        "`regression` less `everyone`": cell(regression, "value_difference"),
        "best single arm": f"{best['value']:.4g} ({best['arm']})",
        "seconds": f"{time.perf_counter() - start:.0f}",
    }


if __name__ == "__main__":
    print(tabulate([replay(*trial) for trial in TRIALS.items()], "keys", "github", disable_numparse=True))
