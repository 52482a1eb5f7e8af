"""What a trial concluded: its columns of `trials`, and its rows of `looks`."""

from typing import Any

from simtrial.analysis.effect import Effects
from simtrial.contracts import Assessment, Bounds, Ruling, Setting
from simtrial.contracts.monitor import LookStatus

ALPHA = 0.025
NOT_NULL_HYPOTHESES = ("equivalence", "settled")

Row = dict[str, Any]
Rulings = list[tuple[LookStatus, Ruling]]


def conclusions(rulings: Rulings) -> tuple[Row, list[Row]]:
    rejected: dict[str, bool] = {}
    rows = []
    for look, ruling in rulings:
        known = {"look": look.number, "days": look.day, "enrolled": look.enrolled, "outcomes": look.outcomes}
        known["events"] = float("nan") if look.events is None else float(look.events)
        for each in ruling.assessments:
            rejected[each.hypothesis] = rejected.get(each.hypothesis) or each.decision == "efficacy"
            rows.append(known | each._asdict())
            if each.decision == "continue" and look is rulings[-1][0]:
                rows[-1]["decision"] = "none"
    columns = {
        "conclusion": rulings[-1][1].conclusion or "none",
        "rejected": any(rejected.values()),
        **{
            f"rejected:{hypothesis}": verdict
            for hypothesis, verdict in rejected.items()
            if hypothesis not in NOT_NULL_HYPOTHESES
        },
        "looks": len(rulings),
    }
    return columns, rows


def single_look(effects: Effects, setting: Setting, days: float) -> tuple[LookStatus, Ruling]:
    """The final analysis of a trial without a monitor, which ended after so many `days`."""
    known = effects.screened.known
    kind, bound = setting.outcome, Bounds(setting.shares).next(1.0, ALPHA)
    assessments = []
    for arm in range(1, len(setting.arms)):
        z = setting.sign * effects.test(arm).z
        assessments.append(Assessment(setting.arms[arm], z, bound, "efficacy" if z >= bound else "none"))
    outcomes = known.outcome[~known.censored]
    look = LookStatus(
        number=1,
        is_final=True,
        day=days,
        enrolled=effects.screened.randomized,
        outcomes=len(outcomes),
        events=int(kind.are_events(outcomes).sum()) if kind.has_events else None,
        progress=1.0,
        arms=tuple(range(len(setting.arms))),
    )
    is_success = any(each.decision == "efficacy" for each in assessments)
    return look, Ruling(assessments, "efficacy" if is_success else None)
