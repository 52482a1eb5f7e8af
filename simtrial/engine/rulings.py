"""Whether a monitor's answer is usable."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import get_args

import numpy as np

from simtrial.contracts import Assessment, Formula, Monitor, Ruling
from simtrial.contracts.blame import InvalidAnswer, check_finite
from simtrial.contracts.monitor import Conclusion

CONCLUSIONS = get_args(Conclusion)


def checked(ruling: Ruling, monitor: Monitor, arms: tuple[int, ...]) -> Ruling:
    """Validate a ruling, and return it in plain Python types. `arms` are those still open."""
    if not isinstance(ruling, Ruling):
        raise _fault(monitor, f"returned {ruling!r}. Return a simtrial.Ruling(assessments).")
    assessments = _assessments(ruling.assessments, monitor)
    if ruling.conclusion not in (None, *CONCLUSIONS):
        raise _fault(monitor, f"concluded {ruling.conclusion!r}. Give None, or {', '.join(CONCLUSIONS)}.")
    if ruling.conclusion == "efficacy" and all(each.decision != "efficacy" for each in assessments):
        raise _fault(
            monitor, "concluded efficacy and rejected nothing. Give an Assessment that decision too."
        )
    if ruling.conclusion:
        return Ruling(assessments, ruling.conclusion)
    drop = list(ruling.drop) if isinstance(ruling.drop, Iterable) else [None]
    if not all(isinstance(arm, Integral) and arm in arms for arm in drop):
        raise _fault(monitor, f"dropped {ruling.drop!r}. Give a list of arms from `look.arms`, here {arms}.")
    left = [arm for arm in arms if arm not in drop]
    if len(left) < 2:
        raise _fault(monitor, "left fewer than two arms. Stop the trial with a conclusion instead.")
    if not isinstance(ruling.eligibility, Formula | str | None):
        raise _fault(monitor, f"gave the eligibility {ruling.eligibility!r}. Give a simtrial.Formula.")
    return Ruling(
        assessments=assessments,
        drop=[arm for arm in arms if arm in drop],
        allocation=None if ruling.allocation is None else _allocation(ruling.allocation, monitor, left),
        eligibility=None if ruling.eligibility is None else Formula(ruling.eligibility),
    )


def _assessments(given: object, monitor: Monitor) -> list[Assessment]:
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(each, Assessment) for each in listed):
        raise _fault(
            monitor, f"gave the assessments {given!r}. Give a list of one or more simtrial.Assessment."
        )
    for each in listed:
        if not (isinstance(each.hypothesis, str) and all(isinstance(number, Real) for number in each[1:3])):
            raise _fault(monitor, f"gave {each}. Give a name, and then two numbers.")
        if each.decision not in ("continue", *CONCLUSIONS):
            raise _fault(monitor, f"decided {each.decision!r}. Give continue, {', '.join(CONCLUSIONS)}.")
    if len({each.hypothesis for each in listed}) < len(listed):
        raise _fault(monitor, "assessed a hypothesis twice at one look. Give each its own name.")
    return [Assessment(name, float(value), float(bound), decision) for name, value, bound, decision in listed]


def _allocation(given: object, monitor: Monitor, left: list[int]) -> list[float]:
    chances = check_finite(monitor, "review", "chances", given, arms=len(monitor.setting.arms))
    if chances[left].min() <= 0 or np.count_nonzero(chances) > len(left) or abs(chances.sum() - 1) > 1e-6:
        complaint = "Give chances that sum to 1: 0 for each dropped arm, and more for every other."
        raise _fault(monitor, f"gave the allocation {chances.tolist()}. {complaint}")
    return list((chances / chances.sum()).tolist())


def _fault(monitor: Monitor, complaint: str) -> InvalidAnswer:
    return InvalidAnswer(monitor, "review", complaint)
