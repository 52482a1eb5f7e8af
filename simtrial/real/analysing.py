"""Analyse a real trial: a finished one from its table, or a study's design from its patient file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simtrial.analysis.conclusions import Row
from simtrial.analysis.design import TrialDesign, design_of
from simtrial.analysis.final import FinalAnalysis
from simtrial.analysis.rules import learned_rule, learning_data, predicted_means
from simtrial.analysis.second_tree import second_tree
from simtrial.analysis.tree import simplified
from simtrial.contracts import Account, Floats, Integers
from simtrial.contracts.validation import plug_in_at_fault
from simtrial.data.coding import Coding
from simtrial.data.reading.formats import content_hash
from simtrial.data.record import Record
from simtrial.engine.threads import one_thread
from simtrial.errors import InputError
from simtrial.evaluation.measures import claims_of
from simtrial.protocol import criteria
from simtrial.protocol.cohort import Cohort, Scorer
from simtrial.protocol.plan import Plan
from simtrial.real import saving
from simtrial.real.designs import chosen_design
from simtrial.real.finished import finished_plan, record_of
from simtrial.real.patient_file import read_patient_file
from simtrial.real.prescribed import analyse_as_prescribed
from simtrial.report.real.answer import answer_text
from simtrial.results.findings import Findings
from simtrial.results.rule import Rule
from simtrial.study.definition import Study

Source = str | Path | pd.DataFrame
NEEDED_KEYS = ("arm", "outcome", "covariates")
READING_KEYS = ("start", "sheet", "encoding")
DESIGN_KEYS = ("policy", "variant", "until", "final", "replicate")


class AnalysedTrial(Findings):
    """What `analyse` returns: its `row`, `looks`, `notes` and `rule`. Print it for the answer in words."""

    def __repr__(self) -> str:
        return answer_text(self)


def analyse(
    data: Source,
    study: Study | str | Path | None = None,
    policy: str | None = None,
    *,
    out: str | Path | None = None,
    changes: Mapping[str, Any] | None = None,
    **keys: Any,
) -> AnalysedTrial:
    """Analyse a finished trial's table, or with a `study`, a patient file as that design prescribes.

    `keys` are the command's options, `changes` are its `--set`, and the report goes to the folder `out`.
    docs/reference/analyse.md lists them.
    """
    keys = {key: value for key, value in (keys | {"policy": policy}).items() if value is not None}
    if folder := out and Path(out).expanduser():
        saving.check_usable(folder)
    with one_thread():
        if study is None:
            found = _finished(data, keys, changes or {})
        else:
            study = study if isinstance(study, Study) else Study.from_file(study)
            found = _prescribed(data, study.replace(changes) if changes else study, keys)
        if folder:
            saving.save(found, folder)
    return found


def _finished(data: Source, keys: dict[str, Any], changes: Mapping[str, Any]) -> AnalysedTrial:
    for key in (key for key in DESIGN_KEYS if key in keys):
        raise InputError(f"`{key}` is for a patient file. Give its `study` too, or leave `{key}` out.")
    if "second_arm" in keys or "population.second_arm" in changes:
        keys = {"covariates": []} | keys
    for key in (key for key in NEEDED_KEYS if key not in keys and f"population.{key}" not in changes):
        raise InputError(
            f"`{key}` is missing. For a finished trial, name the columns in `arm`, `outcome` and "
            "`covariates`. For a patient file, give the `study` that it follows."
        )
    source = {"data": data} if isinstance(data, pd.DataFrame) else {"file": str(Path(data).expanduser())}
    plan, table = finished_plan(source | keys, changes)
    record, kind, (policy,) = record_of(table, plan), plan.setting.outcome, plan.study.policies.values()
    design = design_of(plan, policy.begin(plan.setting, plan.study.seed))
    analysis, known, lost = FinalAnalysis(record, design), record.data(kind), sum(table.without_outcome)
    lost += len(table.arm) - len(known)
    concluded, looks = analysis.conclusions(math.nan)
    counts = {"enrolled": len(known) + lost, "observed": len(known), "dropped_out": lost}
    account = plan.account or Account(source="the data", sha256="")
    return _completed(
        counts | kind.tallies(known) | concluded | analysis.effects() | claims_of(plan, analysis),
        analysis,
        plan,
        design,
        record,
        looks=[look | {"enrolled": counts["enrolled"]} for look in looks],
        notes=list(account.warnings),
        is_interim=False,
        account=account,
        unrecorded=table.without_outcome or (0,) * len(table.arms),
    )


def _prescribed(data: Source, study: Study, keys: dict[str, Any]) -> AnalysedTrial:
    for key in (key for key in keys if key not in (*DESIGN_KEYS, *READING_KEYS)):
        raise InputError(
            f"`{key}` has no place beside a `study`, which says how its patient file is analysed. Remove one."
        )
    plan, policy = chosen_design(study, keys.pop("policy", None), keys.pop("variant", None))
    file = read_patient_file(data, plan, **{key: keys.pop(key) for key in READING_KEYS if key in keys})
    found = analyse_as_prescribed(file, plan, policy, **keys)
    facts = [
        f"It has {len(file.rows):,} rows, and is read as of {file.calendar.text(found.trial.clock.day)}."
    ]
    return _completed(
        found.row,
        found.analysis,
        plan,
        found.trial.design,
        found.record,
        looks=found.looks,
        notes=found.notes,
        is_interim=found.row["conclusion"] == "continue" or not (found.is_over or found.trial.committee),
        account=Account(
            source=file.source, sha256=file.sha256 or content_hash(file.extract.table), facts=facts
        ),
        unrecorded=(0,) * len(plan.setting.arms),
    )


def _completed(
    row: Row, analysis: FinalAnalysis, plan: Plan, design: TrialDesign, record: Record, **rest: Any
) -> AnalysedTrial:
    """Add who benefits. The final rule is learned last, in case a policy returns the same model each time."""
    learns = plan.study.rule and row["observed"] > 0
    modifiers, held_out = (analysis.modifiers(), analysis.held_out()) if learns else ({}, None)
    coding = plan.coding.imputing_from(plan.source.probe().recorded) if learns else plan.coding
    rule, predicted = _rule(plan, design, record, coding) if learns else (None, None)
    row = row | {"modifiers": list(modifiers)} | {f"differs_p:{name}": p for name, p in modifiers.items()}
    if plan.setting.second:
        regimes = {name: analysis.regimes().regime(name) for name in plan.setting.regimes}
        row |= {f"regime_se:{name}": each.error if each else math.nan for name, each in regimes.items()}
    return AnalysedTrial(
        row={name: cell.item() if isinstance(cell, np.generic) else cell for name, cell in row.items()},
        rule=rule,
        fills=dict(coding.fills),
        predicted=predicted,
        held_out=held_out,
        plan=plan,
        design=design,
        record=record,
        **rest,
    )


@dataclass
class _UnknownTruth(Scorer):
    patients: Cohort

    def score(self, arms: Integers) -> dict[str, float]:
        return {"regret": math.nan}


def _rule(plan: Plan, design: TrialDesign, record: Record, coding: Coding) -> tuple[Rule, Floats | None]:
    """The tree's shares are of all the study's patients, whatever the design's own eligibility."""
    patients, arms = record.patients, len(plan.setting.arms)
    meets_study = criteria.eligible(
        plan.study.operations.eligibility, coding.frame(design.covariates(patients.x))
    )
    x = patients.x[meets_study | patients.eligible]
    unknown = np.full((len(x), arms), np.nan)
    screened = Cohort(coding=coding, columns=design.covariates(x), outcomes=unknown, means=unknown)
    with plug_in_at_fault(design.policy):
        model = learned_rule(design.policy, learning_data(record, plan.setting))
        means = predicted_means(model, patients.x, arms)
    tree = simplified(model, record, design, _UnknownTruth(screened))
    rule = Rule(model, design.policy, plan, coding, tree, second_tree(model, record, design))
    return rule, None if math.isnan(tree.expected_loss) else means
