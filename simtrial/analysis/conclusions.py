"""What a trial concluded: its columns of `trials`, and its rows of `looks`."""

from collections.abc import Sequence
from typing import Any

from simtrial.contracts import Ruling
from simtrial.contracts.monitor import LookStatus

NOT_NULL_HYPOTHESES = ("equivalence", "settled")

Row = dict[str, Any]


def conclusions(rulings: Sequence[tuple[LookStatus, Ruling]]) -> tuple[Row, list[Row]]:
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
