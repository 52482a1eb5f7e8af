"""Compute a finished trial's row of `trials` and its rows of `curves`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simtrial.analysis.final import FinalAnalysis
from simtrial.analysis.rule_value import no_rule_value
from simtrial.analysis.rules import covered, learned_rule, learning_data, recommend
from simtrial.analysis.tree import Tree, simplified
from simtrial.contracts import Data, Integers, Model
from simtrial.contracts.validation import check_predictions
from simtrial.data.record import Record
from simtrial.engine.flow import Trial
from simtrial.evaluation.truth import randomized_to_worse, true_effects
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.plan import Plan

PATIENTS_TO_CHECK = 5
SCORES = ("regret", "value", "right_arm", "regret_single_arm")
EXCLUSION_COLUMNS = {
    "ineligible": "ineligible",
    "policy": "turned_away",
    "declined": "declined",
    "left_queue": "left_queue",
    "closed": "closed_out",
}


class ScoredRule(NamedTuple):
    model: Model
    scored_on: Cohort
    recommended: Integers
    """The arm that it gives each of those patients."""


@dataclass(frozen=True)
class Measures:
    row: dict[str, Any]
    curve: list[dict[str, Any]]
    looks: list[dict[str, Any]]
    rule: ScoredRule | None
    """The final rule, unless the study learns none."""


def measure(trial: Trial) -> Measures:
    setting, record, committee = trial.plan.setting, trial.recorder.record(), trial.committee
    analysis = FinalAnalysis(
        record, trial.design, *((committee.rulings, committee.sequential_alpha) if committee else ())
    )
    # The final rule is learned last, in case a policy returns the same model each time.
    claims = claims_of(trial.plan, analysis)
    curve, rule = _learning_curve(trial, record)
    concluded, looks = analysis.conclusions(curve[-1]["days"])
    known = record.data(setting.outcome)
    row = {
        "arrived": trial.enrollment.randomized + trial.excluded.total(),
        **{name: figure for name, figure in curve[-1].items() if name != "patients"},
        "observed": len(known),
        **setting.outcome.tallies(known),
        "enrollment_days": trial.enrollment.closed_on,
        "stop_reason": trial.enrollment.stop_reason,
        "share_treated": float(np.count_nonzero(rule.recommended) / len(rule.recommended))
        if rule
        else np.nan,
        **concluded,
        "missed_look": bool(committee and committee.missed_look),
        **({"places_used": committee.places_used} if committee else {}),
        **analysis.effects(),
        **true_effects(trial, record),
        **claims,
        **{column: trial.excluded[reason] for reason, column in EXCLUSION_COLUMNS.items()},
        "dropped_out": trial.dropped_out,
        **_workload(trial),
        "randomized_to_worse": randomized_to_worse(trial, record),
        **(
            trial.source.further_measures(rule.model, trial.policy.own_eligibility, curve[-1]) if rule else {}
        ),
    }
    return Measures(row, curve, looks, rule)


def claims_of(plan: Plan, analysis: FinalAnalysis) -> dict[str, Any]:
    """What the trial may claim about who benefits."""
    if not plan.study.rule:
        return {"differs_p": np.nan} | no_rule_value("the study learns no rule")
    if plan.source.repeats_patients:
        return {"differs_p": np.nan} | no_rule_value("the same patients may both teach the rule and score it")
    return {"differs_p": min(analysis.modifiers().values(), default=np.nan)} | analysis.rule_value()


def _learning_curve(trial: Trial, record: Record) -> tuple[list[dict[str, Any]], ScoredRule | None]:
    """A row for each checkpoint, and the last one's rule."""
    setting, rule, policy = trial.plan.setting, None, trial.policy
    curve: list[dict[str, Any]] = []
    for checkpoint, reached in sorted(trial.enrollment.accrual_at.items()):
        shorter, scores = record.first_randomized(reached.enrolled), dict.fromkeys(SCORES, np.nan)
        if trial.plan.study.rule:
            # A trial that stopped short carries its last rule forward.
            if not curve or reached.enrolled > curve[-1]["enrolled"]:
                model = learned_rule(policy, learning_data(shorter, setting))
            scorer = trial.source.scorer(checkpoint).following(model)
            arms = recommend(model, scorer.patients.x, setting.costs)
            rule = ScoredRule(model, scorer.patients, arms * covered(scorer.patients, policy.own_eligibility))
            scores = scorer.score(rule.recommended)
        days = float(shorter.measurements.day.max(initial=reached.day))
        effort = {
            "enrolled": reached.enrolled,
            "screened": reached.screened,
            "cost": reached.cost + float(np.take(trial.plan.visit_costs, shorter.readings.visit).sum()),
            "days": days,
        }
        curve.append({"patients": checkpoint} | effort | scores)
    if rule and policy.traits().needs_interval and isinstance(rule.model, type(policy.estimator)):
        # A joint posterior can cost as much as a fit, and one replicate shows whether it has the right form.
        x = rule.scored_on.x[:PATIENTS_TO_CHECK]
        check_predictions(rule.model, x, len(setting.arms), with_joint=trial.replicate == 0)
    return curve, rule


def known_outcomes(trial: Trial) -> Data:
    """Return the trial's outcomes, as the policy's `rule` gets them."""
    return learning_data(trial.recorder.record(), trial.plan.setting)


def tree_of(rule: Model, trial: Trial) -> Tree:
    scorer = trial.source.scorer(trial.plan.setting.patients).following(rule)
    return simplified(rule, trial.recorder.record(), trial.design, scorer)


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
