"""Turn a finished ordinary trial's table into a record, so that it gets the analysis of any other trial."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from simtrial.contracts import FinishedTrial, PatientTable
from simtrial.contracts.population import PatientSource
from simtrial.data.record import Assignments, Measurements, Patients, Readings, Record, SecondAssignments
from simtrial.errors import InputError, suggest
from simtrial.protocol.criteria import SITE
from simtrial.protocol.messages import about
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.stats.weights import shares_within_strata
from simtrial.study.definition import Study, plans_of, study_of
from simtrial.study.editing import changed

STUDY_KEYS = ("analysis", "delta", "rule", "estimator", "seed", "title", "units")
"""The keys that still matter once a trial is over. `estimator` is that of its one policy."""


def finished_plan(keys: Mapping[str, Any], changes: Mapping[str, Any]) -> tuple[Plan, PatientTable]:
    """`keys` are `STUDY_KEYS` and those of a `table` population. `changes` are by dotted key."""
    population = {"kind": "table", "folds": 1} | {key: keys[key] for key in keys if key not in STUDY_KEYS}
    table: dict[str, Any] = {"population": population, "analysis": {}, "estimator": "joint-gp"}
    table = changed(table | {key: keys[key] for key in keys if key in STUDY_KEYS}, changes)
    for key in table.keys() - {"population", *STUDY_KEYS}:
        raise InputError(
            f"{key} has no place in the analysis of a finished trial. To leave patients out, use `rows`. "
            f"{suggest(key, ['population', *STUDY_KEYS])}"
        )
    with about("population"):
        source = table["population"] = PatientSource.model_validate(table["population"])
        if not isinstance(source, FinishedTrial):
            raise InputError("its kind must be a finished trial. Leave `kind` out.")
        records = source.records().followed()
    # A replay cannot do without a rule, so a study of a table refuses to.
    learns = table.pop("rule") if table.get("rule") is False else True
    policy = {"kind": "everyone", "estimator": table.pop("estimator")}
    study = Study(**table, patients=len(records.arm), policies={"everyone": policy})
    (plan,) = plans_of(study)
    if study.analysis and SITE in study.analysis.adjust and SITE not in plan.coding.levels:
        raise InputError(f"analysis.adjust: name the column {SITE!r} in `covariates` too.")
    if plan.setting.second:
        # Regimes are estimated from the outcomes alone, so weights must allow for those who left.
        visits = tuple(range(len(plan.setting.visits)))
        plan = replace(plan, dropout_model=plan.dropout_model._replace(visits=visits))
    return replace(plan, study=study_of([plan], study, rule=learns)), records


def record_of(table: PatientTable, plan: Plan) -> Record:
    """Everyone was enrolled, and on one day, in an order that the study's seed draws.

    A rule is scored on later patients, and a file's rows may be sorted by arm, site or outcome. So they are
    shuffled, after a sort that makes the result the same however they came.
    """
    coding = plan.coding.imputing_from(table.covariates)
    x, imputed = coding.encode(coding.columns(table.covariates)), table.covariates.isna().to_numpy()
    known, count = table.as_data(), len(table.arm)
    second = np.full(count, -1) if table.second_arm is None else table.second_arm
    rows = np.lexsort(
        [
            *x.T,
            *imputed.T,
            table.arm,
            table.outcome,
            known.censored,
            known.exposure,
            *known.readings.T,
            second,
        ]
    )
    rows = Streams(plan.study.seed, 0).generator("order").permutation(rows)
    days, numbers, everyone = np.zeros(count), np.arange(count), np.ones(count, dtype=bool)
    patient, visit = np.nonzero(~np.isnan(readings := known.readings[rows]))
    again = np.flatnonzero(second[rows] >= 0)
    return Record(
        Patients(
            day=days,
            site=np.zeros(count, dtype=np.int64),
            eligible=everyone,
            enroll_probability=np.ones(count),
            offered=everyone,
            x=x[rows],
            imputed=imputed[rows],
            barred=np.zeros((count, len(table.arms)), dtype=bool),
        ),
        Assignments(
            day=days,
            patient=numbers,
            arm=table.arm[rows],
            probability=shares_within_strata(table.arm, table.strata)[rows],
            tailored=np.full(count, table.strata is not None),
        ),
        Measurements(
            day=days,
            assignment=numbers,
            value=table.outcome[rows],
            censored=known.censored[rows],
            exposure=known.exposure[rows],
        ),
        readings=Readings(days[patient], patient, visit, readings[patient, visit]),
        visits=readings.shape[1],
        # The analysis estimates the chances of the second arms, so any constant will do for them.
        second_assignments=SecondAssignments(days[again], again, second[rows][again], np.ones(len(again))),
    )
