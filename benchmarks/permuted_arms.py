"""Measure how often `analyse` finds that the effect differs in real trials whose arms have been permuted.

SIMTRIAL_TRIAL_DATA names the folder of the trials' files.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from measured import Rows, main, percent

from simtrial.analysis.design import design_of
from simtrial.analysis.final import FinalAnalysis
from simtrial.real.finished import finished_plan, record_of
from simtrial.results.claims import DIFFERS_LEVEL

STROKE = "AGE RSBP RCONSC RDELAY STYPE"
TRIALS = [
    ("opt.csv", "Group", "V5.PD.avg", "Age BMI BL.PD.avg Use.Tob Clinic", {}),
    ("actg175.txt", "arms", "cd420", "age wtkg karnof cd40 cd80", {}),
    ("antidepressant.csv", "THERAPY", "CHANGE", "BASVAL GENDER", {"id": "PATIENT", "rows": "VISIT == 7"}),
    # It has no baseline covariate, so the patient's number stands in.
    ("codiacs.csv", "A1", "Y", "ID", {}),
    ("indo_rct.csv", "rx", "outcome", "age risk gender sod", {}),
    ("trial01.csv", "trtp", "aval", "bl_cov", {}),
    ("ist.csv", "RXASP", "OCCODE", STROKE, {"event": [1, 2], "missing": [0, 9]}),
    ("ist.csv", "RXASP", "OCCODE", STROKE, {"outcome_type": "ordinal", "missing": [0, 9]}),
    ("byar_prostate.csv", "rx", "survtime", "age bm hx pf stage weight", {"status": "cens", "horizon": 60}),
    (
        *("colon.csv", "rx", "time", "age sex node4 extent obstruct"),
        {"status": "status", "horizon": 1826, "id": "id", "rows": "etype == 2"},
    ),
]


def false_differences(permutations: int = 1000) -> Rows:
    if not (folder := os.environ.get("SIMTRIAL_TRIAL_DATA")):
        raise SystemExit("Set SIMTRIAL_TRIAL_DATA to the folder of the trials' files.")
    yield ["trial", "outcome", "arms", "outcomes", "finds a difference, %"]
    for file, arm, outcome, covariates, others in TRIALS:
        keys = {"file": Path(folder, file), "arm": arm, "outcome": outcome, "covariates": covariates.split()}
        plan, table = finished_plan(keys | others, {})
        record, design = record_of(table, plan), design_of(plan, plan.study.policies["everyone"])
        rng, found = np.random.default_rng(1), []
        for _ in range(permutations):
            order, given = rng.permutation(len(table.arm)), record.assignments
            permuted = given._replace(arm=given.arm[order], probability=given.probability[order])
            modifiers = FinalAnalysis(replace(record, assignments=permuted), design).modifiers()
            found.append(min(modifiers.values()) <= DIFFERS_LEVEL)
        yield [f"`{file}`", plan.setting.outcome.kind, len(table.arms), f"{len(table.arm):,}", percent(found)]


TABLES = [false_differences]

if __name__ == "__main__":
    main(TABLES)
