"""A second trial, of the learned rule against a single arm."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from simtrial.analysis.design import design_of
from simtrial.analysis.rules import covered, recommend
from simtrial.analysis.sample import FEWEST_AN_ARM, Sample
from simtrial.contracts import Flags, Formula, Model
from simtrial.data.recorder import Recorder
from simtrial.evaluation.recruitment import recruit
from simtrial.protocol.attendance import Attendance
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.operations import Confirmatory
from simtrial.protocol.plan import Plan
from simtrial.protocol.streams import Streams
from simtrial.stats.links import Identity


def confirm(
    rule: Model,
    eligibility: Formula | None,
    patients: Cohort,
    plan: Plan,
    terms: Confirmatory,
    streams: Streams,
) -> dict[str, Any]:
    """Run the second trial, among the whole study's patients, and return its columns of `trials`."""
    setting, rows = plan.setting, np.arange(len(patients))
    on_rule = rows % 2 == 1  # They come in random order.
    rival = 0 if terms.against is None else setting.arms.index(terms.against)
    arm = np.where(
        on_rule, recommend(rule, patients.x, setting.costs) * covered(patients, eligibility), rival
    )
    due = plan.follow_up.draw(len(rows), streams.generator("confirmatory delay"))
    coins = streams.generator("confirmatory dropout").random(len(rows))
    attendance = Attendance(setting, plan.dropout)
    departures = attendance.departures(patients, np.ones(len(rows), dtype=bool))
    recorder = Recorder(
        len(setting.features), len(setting.arms), len(plan.coding.levels), len(setting.visits)
    )
    for row, given in enumerate(arm.tolist()):
        order = recorder.assign(0.0, recorder.screen(0.0, patients.x[row]), given, 1.0)
        attended, ending = attendance.follow(patients, row, given, departures, coins[row], due[row])
        for visit, days, value in attended:
            recorder.read(days, order, visit, value)
        recorder.measure(ending.days, order, ending.outcome, ending.censored)
    record = recorder.record()
    # It enrolls everyone, so it has a conventional trial's analysis.
    design = replace(design_of(plan, next(iter(plan.study.policies.values()))), analysis=plan.analyses[False])
    sample = Sample(record, design)
    level = (
        plan.study.analysis.level
        if plan.study.analysis and "alpha" not in terms.model_fields_set
        else terms.alpha
    )
    recruitment = recruit(plan, len(rows), streams.replicate)
    return {
        "confirmed": bool(_evidence_for_rule(sample, on_rule[sample.known.order]) > -ndtri(level)),
        "confirmatory_screened": recruitment.screened,
        "confirmatory_days": float((recruitment.days + record.measurements.day).max()),
        "confirmatory_cost": recruitment.cost
        + float(
            np.take(plan.patient_costs, arm).sum() + np.take(plan.visit_costs, record.readings.visit).sum()
        ),
    }


def _evidence_for_rule(sample: Sample, on_rule: Flags) -> float:
    """The z of the rule against the single arm, by the study's analysis."""
    known, setting, plan = sample.known, sample.design.setting, sample.design.analysis
    if not FEWEST_AN_ARM <= on_rule.sum() <= len(known) - FEWEST_AN_ARM:
        return math.nan
    groups = replace(sample.patients, arms=2, arm=on_rule.astype(np.int64), weights=sample.pooled_weights)
    if setting.analysis and not setting.costs.any():
        comparison = setting.outcome.compare(groups, 1, plan.measure)
        return plan.direction * comparison.z(plan.null) if comparison else math.nan
    # Net of δ an outcome is no longer of its own kind, so the groups' means are compared.
    net = -setting.costs[known.arm]
    for side in (on_rule, ~on_rule):
        net[side] += setting.sign * setting.outcome.pseudo_observations(known[side], groups.weights[side])
    return groups.standardized(net, Identity(), len(net)).wald(1).z(-(plan.margin or 0.0))
