"""Compute a finished trial's row of `trials` and its rows of `curves`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simtrial.analysis.final import FinalAnalysis
from simtrial.analysis.gain import no_gain
from simtrial.analysis.rules import learned_rule, learning_data, recommend
from simtrial.analysis.tree import Tree, simplified
from simtrial.contracts import Data, Integers, Model
from simtrial.contracts.validation import check_predictions
from simtrial.engine.flow import Trial
from simtrial.evaluation.truth import randomized_to_worse, true_effects
from simtrial.protocol.cohort import Cohort

PATIENTS_TO_CHECK = 5
EXCLUSION_COLUMNS = {
    "ineligible": "ineligible",
    "policy": "turned_away",
    "declined": "declined",
    "left_queue": "left_queue",
    "closed": "closed_out",
}


@dataclass(frozen=True)
class Measures:
    row: dict[str, Any]
    curve: list[dict[str, Any]]
    rule: Model
    scored_on: Cohort
    recommended: Integers
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """These are the rows of any further tables, by name."""


def measure(trial: Trial) -> Measures:
    setting, record, committee = trial.plan.setting, trial.recorder.record(), trial.committee
    analysis, known = FinalAnalysis(record, trial.design), learning_data(record, setting)
    # The final rule is learned last, in case a policy returns the same model each time.
    repeats = trial.plan.source.repeats_patients
    claim = no_gain("the same patients may both teach the rule and score it") if repeats else analysis.gain()
    curve: list[dict[str, Any]] = []
    for checkpoint, reached in sorted(trial.enrollment.accrual_at.items()):
        scorer = trial.source.scorer(checkpoint)
        shorter = record.first_randomized(reached.enrolled)
        # A trial that stopped short carries its last rule forward.
        if not curve or reached.enrolled > curve[-1]["enrolled"]:
            rule = learned_rule(trial.policy, learning_data(shorter, setting))
        recommended = recommend(rule, scorer.patients.x, setting.costs)
        days = float(shorter.measurements.day.max(initial=reached.day))
        effort = {
            "enrolled": reached.enrolled,
            "screened": reached.screened,
            "cost": reached.cost,
            "days": days,
        }
        curve.append({"patients": checkpoint} | effort | scorer.score(recommended))
    if trial.policy.traits().needs_interval and isinstance(rule, type(trial.policy.estimator)):
        # A joint posterior can cost as much as a fit, and one replicate shows whether it has the right form.
        x = scorer.patients.x[:PATIENTS_TO_CHECK]
        check_predictions(rule, x, len(setting.arms), with_joint=trial.replicate == 0)
    concluded, looks = analysis.conclusions(committee.rulings if committee else None, days)
    row = {
        "arrived": len(trial.arrived),
        **{name: figure for name, figure in curve[-1].items() if name != "patients"},
        "observed": len(known),
        **setting.outcome.tallies(known),
        "enrollment_days": trial.enrollment.closed_on,
        "stop_reason": trial.enrollment.stop_reason,
        "share_treated": float(np.count_nonzero(recommended) / len(recommended)),
        **concluded,
        "missed_look": bool(committee and committee.missed_look),
        **({"places_used": committee.places_used} if committee else {}),
        **analysis.effects(),
        **true_effects(trial, record),
        **claim,
        **{column: trial.excluded[reason] for reason, column in EXCLUSION_COLUMNS.items()},
        "dropped_out": trial.log.count("dropped_out"),
        **_workload(trial),
        "randomized_to_worse": randomized_to_worse(trial, record),
        **trial.source.further_measures(rule, curve[-1]),
    }
    return Measures(
        row=row,
        curve=curve,
        rule=rule,
        scored_on=scorer.patients,
        recommended=recommended,
        tables={"looks": looks},
    )


def known_outcomes(trial: Trial) -> Data:
    """Return the trial's outcomes, as the policy's `rule` gets them."""
    return learning_data(trial.recorder.record(), trial.plan.setting)


def tree_of(rule: Model, trial: Trial) -> Tree:
    return simplified(
        rule, trial.recorder.record(), trial.design, trial.source.scorer(trial.plan.setting.patients)
    )


def _workload(trial: Trial) -> dict[str, float]:
    desks, closed_on = trial.desks, trial.enrollment.closed_on
    started = sum(desk.started for desk in desks.values())
    staffed = {site: site.terms.screeners for site in desks if site.terms.screeners}
    screener_days = sum(screeners * max(closed_on - site.opens, 0) for site, screeners in staffed.items())
    return {
        "mean_wait": sum(desk.waited_days for desk in desks.values()) / started if started else np.nan,
        "utilization": sum(desks[site].busy_days for site in staffed) / screener_days
        if screener_days
        else np.nan,
        "max_pending": trial.enrollment.most_pending,
    }
