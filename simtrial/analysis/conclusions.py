"""What a trial concluded: its columns of `trials`, and its rows of `looks`."""

from typing import Any

from simtrial.analysis.effect import Effects
from simtrial.contracts import Assessment, Bounds, Ruling
from simtrial.contracts.monitor import Occasion
from simtrial.engine.flow import Trial

ALPHA = 0.025
NOT_NULL_HYPOTHESES = ("equivalence", "settled")

Row = dict[str, Any]


def conclusions(trial: Trial, effects: Effects, days: float) -> tuple[Row, list[Row]]:
    """`days` is when the trial ended."""
    committee = trial.committee
    minutes = committee.minutes if committee else [_single_look(trial, effects, days)]
    rejected: dict[str, bool] = {}
    rows = []
    for look, ruling in minutes:
        known = {"look": look.number, "days": look.day, "enrolled": look.enrolled, "outcomes": look.outcomes}
        known["events"] = float("nan") if look.events is None else float(look.events)
        for each in ruling.assessments:
            rejected[each.hypothesis] = rejected.get(each.hypothesis) or each.decision == "efficacy"
            rows.append(known | each._asdict())
            if each.decision == "continue" and look is minutes[-1][0]:
                rows[-1]["decision"] = "none"
    columns = {
        "conclusion": minutes[-1][1].conclusion or "none",
        "rejected": any(rejected.values()),
        **{
            f"rejected:{hypothesis}": verdict
            for hypothesis, verdict in rejected.items()
            if hypothesis not in NOT_NULL_HYPOTHESES
        },
        "looks": len(minutes),
        "missed_look": bool(committee and committee.missed_look),
    }
    if committee:
        columns["places_used"] = committee.places_used
    return columns, rows


def _single_look(trial: Trial, effects: Effects, days: float) -> tuple[Occasion, Ruling]:
    setting, known = trial.plan.setting, effects.screened.known
    kind, bound = setting.outcome, Bounds(setting.shares).next(1.0, ALPHA)
    assessments = []
    for arm in range(1, len(setting.arms)):
        z = setting.sign * effects.test(arm).z
        assessments.append(Assessment(setting.arms[arm], z, bound, "efficacy" if z >= bound else "none"))
    outcomes = known.outcome[~known.censored]
    look = Occasion(
        number=1,
        is_final=True,
        day=days,
        enrolled=len(trial.randomized),
        outcomes=len(outcomes),
        events=int(kind.are_events(outcomes).sum()) if kind.has_events else None,
        progress=1.0,
        arms=tuple(range(len(setting.arms))),
    )
    is_success = any(each.decision == "efficacy" for each in assessments)
    return look, Ruling(assessments, "efficacy" if is_success else None)
