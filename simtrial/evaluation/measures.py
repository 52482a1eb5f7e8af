"""A finished trial's row of `trials` and its rows of `curves`."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from simtrial.analysis.conclusions import conclusions
from simtrial.analysis.effect import Effects, effect_column
from simtrial.analysis.gain import gain, no_gain
from simtrial.analysis.rules import learned_rule, recommend
from simtrial.analysis.screened import Screened
from simtrial.analysis.tree import simplified as simplified
from simtrial.contracts import Data, Integers, Model
from simtrial.contracts.blame import check_predictions
from simtrial.engine.flow import Trial
from simtrial.protocol.cohort import Cohort
from simtrial.protocol.operations import case_mixes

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
    """The rows of any further tables, by name."""


def measure(trial: Trial) -> Measures:
    setting, screened = trial.plan.setting, _screened(trial)
    known = _for_learning(screened, setting.sign)
    effects = Effects(screened, setting)
    # The final rule is learned last, in case a policy returns the same model each time.
    claim = _gain(trial, effects)
    curve: list[dict[str, Any]] = []
    last_ended = np.maximum.accumulate([0.0, *[patient.ended for patient in trial.randomized]])
    for checkpoint, reached in sorted(trial.enrollment.milestones.items()):
        scorer = trial.source.scorer(checkpoint)
        # A trial that stopped short carries its last rule forward.
        if not curve or reached.enrolled > curve[-1]["enrolled"]:
            rule = learned_rule(trial.policy, known[known.order < reached.enrolled])
        recommended = recommend(rule, scorer.patients.x, setting.costs)
        days = max(float(last_ended[reached.enrolled]), reached.day)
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
    concluded, looks = conclusions(trial, effects, days)
    row = {
        "arrived": len(trial.arrived),
        **{name: figure for name, figure in curve[-1].items() if name != "patients"},
        "observed": len(known),
        **setting.outcome.tallies(known),
        "enrollment_days": trial.enrollment.closed_on,
        "stop_reason": trial.enrollment.stop_reason,
        "share_treated": float(np.count_nonzero(recommended) / len(recommended)),
        **concluded,
        **_effects(trial, effects),
        **claim,
        **{column: trial.excluded[reason] for reason, column in EXCLUSION_COLUMNS.items()},
        "dropped_out": trial.log.count("dropped_out"),
        **_workload(trial),
        "randomized_to_worse": _on_worse_arm(screened, setting.sign),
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
    """As the policy's `rule` gets them."""
    return _for_learning(_screened(trial), trial.plan.setting.sign)


def _screened(trial: Trial, first: int | None = None) -> Screened:
    plan, randomizer = trial.plan, trial.randomizer
    screened = Screened.of(trial.considered[:first], trial.intake.batches, plan.setting, plan.dropout)
    return replace(screened, keeps_ratio=not (randomizer.is_tailored or randomizer.is_reallocated))


def _for_learning(screened: Screened, sign: float) -> Data:
    known = screened.known[np.argsort(screened.known.order)]
    return replace(known, outcome=sign * known.outcome)


def _effects(trial: Trial, whole: Effects) -> dict[str, Any]:
    """Each arm's is the original population's, from those screened while that arm was open to all of it."""
    setting, count, committee = trial.plan.setting, len(trial.considered), trial.committee
    compared: dict[int, list[int]] = defaultdict(list)
    for arm in range(1, len(setting.arms)):
        compared[committee.open_to_all(arm) if committee else count].append(arm)
    columns: dict[str, Any] = {}
    obstacles: dict[str, None] = {}
    for first, arms in compared.items():
        effects = whole if first == count else Effects(_screened(trial, first), setting)
        columns |= effects.columns(arms) | _true_effects(trial, effects.screened, arms)
        obstacles |= dict.fromkeys(filter(None, map(effects.obstacle, arms)))
    return {"effect_note": "; ".join(obstacles) or None} | columns


def _gain(trial: Trial, whole: Effects) -> dict[str, Any]:
    """From those screened while every arm was open to all of the population."""
    setting, count, committee = trial.plan.setting, len(trial.considered), trial.committee
    if trial.plan.source.repeats_patients:
        return no_gain("the same patients may both teach the rule and score it")
    first = min(map(committee.open_to_all, range(len(setting.arms)))) if committee else count
    return gain(trial.policy, whole if first == count else Effects(_screened(trial, first), setting))


def _true_effects(trial: Trial, screened: Screened, compared: list[int]) -> dict[str, float]:
    counts = zip(
        case_mixes(trial.plan.study.operations), np.bincount(screened.case_mix).tolist(), strict=False
    )
    means, arms = (
        trial.source.true_means({mix: count for mix, count in counts if count}),
        trial.plan.setting.arms,
    )
    drifts = [batch.cohort.drift for batch in trial.intake.batches if batch.cohort.drift is not None]
    if drifts and len(screened.x):
        rows = [patient.place for patient in trial.considered[: len(screened.x)]]
        means = means + np.concatenate(drifts)[rows].mean(axis=0)
    return {effect_column("effect_true", arms, arm): float(means[arm] - means[0]) for arm in compared}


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


def _on_worse_arm(screened: Screened, sign: float) -> float:
    """NaN where the truth is unknown."""
    means = sign * screened.means[screened.randomized].T
    best = means.max(axis=0)
    shortfall = best - means[screened.arm, np.arange(len(best))]
    return float(np.heaviside(shortfall - 1e-12 * np.abs(best), 0).sum())
