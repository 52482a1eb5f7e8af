"""How many patients are enough: from checkpoints, by a search, or from a table through the bound."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from simtrial.errors import InputError
from simtrial.planning import ladder, pilot
from simtrial.planning.candidates import candidates_in
from simtrial.planning.choosing import size_limits
from simtrial.planning.goals import Goal, Remark, Row, Run, Target, refuse
from simtrial.planning.search import Search, finished
from simtrial.study.definition import Study, plans_of


def sizes(study: Study, goal: Goal, run: Run) -> tuple[list[Row], Sequence[Remark | str]]:
    """A row for each variant, policy and target, and remarks on them all, or the run's own notes."""
    knows_truth, *others = {plan.source.knows_truth for plan in plans_of(study)}
    if others:
        raise InputError(
            "grid: a table and a simulated population are sized in different ways. Size each alone."
        )
    if not knows_truth:
        refuse('needs new patients, such as those of the population kind "fitted"', power=goal.power)
        return pilot.sizes(study, goal, run)
    refuse(
        "has no use where the truth is known",
        dimension=goal.dimension,
        gamma=goal.gammas,
        pilot_size=goal.pilot_size,
        pilot_gap=goal.pilot_gap,
    )
    return _searched(study, goal, run) if needs_search(study, goal) else ladder.sizes(study, goal, run)


def needs_search(study: Study, goal: Goal) -> bool:
    """Whether checkpoints will not do: they test nothing, and are not always the same as shorter trials."""
    plans = plans_of(study)
    is_bound_to_its_size = any(
        policy.traits().size_dependent or plan.monitor_of(policy)
        for plan in plans
        for policy in plan.study.policies.values()
    )
    return all(plan.source.knows_truth for plan in plans) and (goal.power is not None or is_bound_to_its_size)


def _searched(study: Study, goal: Goal, run: Run) -> tuple[list[Row], Sequence[Remark | str]]:
    targets: list[Target | None] = [*goal.targets] or [None]
    cases = [(candidate, target) for candidate in candidates_in(study, ()) for target in targets]
    searches = [Search(candidate, goal.demands(target)) for candidate, target in cases]
    rows = [
        {"variant": variant, "policy": candidate.policy}
        | {"epsilon": target and target.epsilon, "target": target and target.regret}
        | ({"claim": goal.claim} if goal.power else {})
        | _least_size(search)
        for (candidate, target), search in zip(cases, finished(searches, run), strict=True)
        for variant in candidate.variants
    ]
    variants = [plan.variant for plan in plans_of(study)]
    notes = [Remark("claims", {"candidates": [each for each, _ in cases], "claim": goal.claim})]
    return sorted(rows, key=lambda row: variants.index(row["variant"])), notes if goal.power else []


def _least_size(search: Search) -> Row:
    candidate, size, limits = search.candidate, search.size(0.5), size_limits(search)
    patients = size if search.needed_size.quantile(0.5) <= search.largest else None
    shares = {name: search.share_near(name, size) for name in search.demands.chances}
    row = {"patients": patients} | limits | {"probability": shares.pop("chance", None)} | shares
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
