"""How many patients are enough: from checkpoints, by a search, or from a table through the bound."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from simtrial.errors import InputError
from simtrial.planning import ladder, pilot
from simtrial.planning.candidates import candidates_in
from simtrial.planning.choosing import size_limits
from simtrial.planning.confirming import ConfirmedDesign, checked
from simtrial.planning.goals import Goal, Remark, Row, Run, Target, refuse
from simtrial.planning.search import Search, finished
from simtrial.study.definition import Study, plans_of


class Sizes(NamedTuple):
    rows: list[Row]
    """One for each variant, policy and target."""
    remarks: Sequence[Remark | str]
    """On all the rows, or the run's own notes."""
    design: ConfirmedDesign | None = None
    """If a search found the `leading` row, the trials behind its chances."""


def leading(rows: Sequence[Row]) -> Row | None:
    """The row with the smallest size, in the first variant and target that have any."""
    sized = [row for row in rows if row["patients"]]
    rivals = [row for row in sized if all(row[key] == sized[0][key] for key in ("variant", "epsilon"))]
    return min(rivals, key=lambda each: each["patients"], default=None)


def sizes(study: Study, goal: Goal, run: Run) -> Sizes:
    knows_truth, *others = {plan.source.knows_truth for plan in plans_of(study)}
    if others:
        raise InputError(
            "grid: a table and a simulated population are sized in different ways. Size each alone."
        )
    if not knows_truth:
        refuse('needs new patients, such as those of the population kind "fitted"', power=goal.power)
        return Sizes(*pilot.sizes(study, goal, run))
    refuse(
        "has no use where the truth is known",
        dimension=goal.dimension,
        gamma=goal.gammas,
        pilot_size=goal.pilot_size,
        pilot_gap=goal.pilot_gap,
    )
    return (
        _searched(study, goal, run) if needs_search(study, goal) else Sizes(*ladder.sizes(study, goal, run))
    )


def needs_search(study: Study, goal: Goal) -> bool:
    """Whether checkpoints will not do: they test nothing, and are not always the same as shorter trials."""
    plans = plans_of(study)
    is_bound_to_its_size = any(
        policy.traits().size_dependent or plan.monitor_of(policy)
        for plan in plans
        for policy in plan.study.policies.values()
    )
    return all(plan.source.knows_truth for plan in plans) and (goal.power is not None or is_bound_to_its_size)


def _searched(study: Study, goal: Goal, run: Run) -> Sizes:
    targets: list[Target | None] = [*goal.targets] or [None]
    cases = [(candidate, target) for candidate in candidates_in(study, ()) for target in targets]
    searches = [Search(candidate, goal.demands(target)) for candidate, target in cases]
    found = []
    for (candidate, target), search in zip(cases, finished(searches, run), strict=True):
        is_enough = search.needed_size.quantile(0.5) <= search.largest
        design = checked(search, search.size(0.5), study, run) if is_enough else None
        row: Row = {"policy": candidate.policy}
        row |= {"epsilon": target and target.epsilon, "target": target and target.regret}
        row |= ({"claim": goal.claim} if goal.power else {}) | _least_size(search, design)
        found += [({"variant": variant} | row, design) for variant in candidate.variants]
    variants = [plan.variant for plan in plans_of(study)]
    rows = sorted((row for row, _ in found), key=lambda row: variants.index(row["variant"]))
    notes = [Remark("claims", {"candidates": [each for each, _ in cases], "claim": goal.claim})]
    first = leading(rows)
    return Sizes(rows, notes if goal.power else [], next((own for row, own in found if row is first), None))


def _least_size(search: Search, design: ConfirmedDesign | None) -> Row:
    """The chances are those of trials of this very size, or of the largest if none is enough."""
    candidate, size, limits = search.candidate, search.size(0.5), size_limits(search)
    patients = design.patients if design else None
    shares: Row = {"probability": None}
    for goal in search.demands.chances:
        name = "probability" if goal == "chance" else goal
        shares[name], shares[f"{name}_se"] = (
            (design.figures[goal], design.figures[f"{goal}_se"]) if design else search.mean(goal, size)
        )
    row = {"patients": patients} | limits | shares
    trials = pd.concat(pd.DataFrame(dict(sample.figures)) for sample in search.samples)
    row |= ladder.efforts(trials, patients, (limits["patients_lower"], limits["patients_upper"]))
    facts: dict[str, Any] = {"size": size, "policy": candidate.policy}
    fullest = max(search.samples, key=lambda each: (each.patients, len(each.figures["power"])))
    if patients is not None:
        cause = (
            "smallest_allowed"
            if patients == search.smallest
            else ""
            if all(limits.values())
            else "open_limit"
        )
    elif fullest.obstacle and shares["power"] < (search.demands.power or 0):
        cause, facts = "obstacle", facts | {"obstacle": fullest.obstacle}
    elif any(sample.is_cut_short for sample in search.samples):
        cause = "closed_early"
    else:
        cause = "last_look" if search.largest < candidate.largest else "none_searched"
    return row | {"note": Remark(cause, facts) if cause else None}
