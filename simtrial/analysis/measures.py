"""A finished trial's row of `trials` and its rows of `curves`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simtrial.analysis.confirmatory import confirms
from simtrial.analysis.effect import average_effects, effect_column
from simtrial.analysis.scoring import recommend, scorer_for
from simtrial.contracts import Data, Integers, Model
from simtrial.engine.cohorts import Cohort, Simulation
from simtrial.engine.flow import Trial
from simtrial.engine.patients import Patient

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


def measure(trial: Trial) -> Measures:
    plan, source = trial.plan, trial.source
    scorer, known = scorer_for(plan, source), known_outcomes(trial)
    curve: list[dict[str, Any]] = []
    for checkpoint in plan.checkpoints:
        enrolled = min(checkpoint, len(trial.randomized))
        # A trial that stopped short carries its last rule forward.
        if not curve or enrolled > curve[-1]["enrolled"]:
            rule = trial.policy.rule(known[known.order < enrolled])
            recommended = recommend(rule, scorer.patients.x, plan.setting.costs)
            scores = scorer.score(recommended)
        curve.append({"patients": checkpoint, "enrolled": enrolled} | _effort(trial, checkpoint) | scores)
    row = {
        "arrived": len(trial.arrived),
        **{name: figure for name, figure in curve[-1].items() if name != "patients"},
        "observed": len(known),
        "enrollment_days": trial.enrollment.closed_on,
        "stop_reason": trial.enrollment.stop_reason,
        "share_treated": float((recommended != 0).mean()),
        **average_effects(plan, trial.considered),
        **_true_effects(plan.setting.arms, scorer.patients),
        **{column: trial.excluded[reason] for reason, column in EXCLUSION_COLUMNS.items()},
        "dropped_out": len(trial.randomized) - len(known),
        **_workload(trial),
        "randomized_to_worse": _on_worse_arm(trial.randomized, plan.sign)
        if isinstance(source, Simulation)
        else np.nan,
    }
    if plan.study.confirmatory and isinstance(source, Simulation):
        row["confirmed"] = confirms(rule, plan.study.confirmatory, plan, source, trial.streams)
    return Measures(row, curve, rule, scorer.patients, recommended)


def known_outcomes(trial: Trial) -> Data:
    observed = [patient for patient in trial.randomized if patient.outcome is not None]
    return Data(
        x=np.array([patient.x for patient in observed]).reshape(-1, len(trial.plan.setting.features)),
        arm=np.array([patient.arm for patient in observed], dtype=np.int64),
        outcome=trial.plan.sign * np.array([patient.outcome for patient in observed], dtype=float),
        order=np.array([patient.order for patient in observed], dtype=np.int64),
    )


def _effort(trial: Trial, checkpoint: int) -> dict[str, Any]:
    """What it took to reach a checkpoint, or to stop short of it."""
    days = max((patient.ended for patient in trial.randomized[:checkpoint]), default=0.0)
    if checkpoint in trial.milestones:
        return trial.milestones[checkpoint]._asdict() | {"days": days}
    closed_on = trial.enrollment.closed_on
    return {
        "screened": trial.ledger.screened,
        "cost": trial.ledger.total(closed_on),
        "days": max(days, closed_on),
    }


def _true_effects(arms: Sequence[str], patients: Cohort) -> dict[str, float]:
    means = np.full(len(arms), np.nan) if patients.means is None else patients.means.mean(axis=0)
    return {
        effect_column("effect_true", arms, arm): float(means[arm] - means[0]) for arm in range(1, len(arms))
    }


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


def _on_worse_arm(randomized: Sequence[Patient], sign: float) -> float:
    if not randomized:
        return 0.0
    means = sign * np.array([patient.means for patient in randomized])
    own = means[np.arange(len(means)), [patient.arm for patient in randomized]]
    return float((~np.isclose(own, means.max(axis=1), rtol=1e-12, atol=0)).sum())
