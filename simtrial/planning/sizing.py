"""How many patients are enough: from checkpoints, by a search, or from a table through the bound."""

import pandas as pd

from simtrial.errors import InputError
from simtrial.planning import ladder, pilot
from simtrial.planning.candidates import candidates_in
from simtrial.planning.choosing import size_limits
from simtrial.planning.goals import POWER_CAVEAT, Demands, Goal, Row, Run, Target, refuse
from simtrial.planning.search import Search, finished
from simtrial.study.definition import Study, plans_of


def sizes(study: Study, goal: Goal, run: Run) -> tuple[list[Row], list[str]]:
    """A row for each variant, policy and target, and notes on them all."""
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
    """Checkpoints are quicker. But they test nothing, and are not always the same as shorter trials."""
    plans = plans_of(study)
    is_bound_to_its_size = any(
        policy.traits().size_dependent or plan.monitor_of(policy)
        for plan in plans
        for policy in plan.study.policies.values()
    )
    return all(plan.source.knows_truth for plan in plans) and (goal.power is not None or is_bound_to_its_size)


def _searched(study: Study, goal: Goal, run: Run) -> tuple[list[Row], list[str]]:
    targets: list[Target | None] = [*goal.targets] or [None]
    cases = [(candidate, target) for candidate in candidates_in(study, ()) for target in targets]
    searches = [
        Search(candidate, Demands(epsilon=target and target.regret, alpha=goal.alpha, power=goal.power))
        for candidate, target in cases
    ]
    rows = [
        {"variant": variant, "policy": candidate.policy}
        | {"epsilon": target and target.epsilon, "target": target and target.regret}
        | _least_size(search)
        for (candidate, target), search in zip(cases, finished(searches, run), strict=True)
        for variant in candidate.variants
    ]
    variants = [plan.variant for plan in plans_of(study)]
    notes = [POWER_CAVEAT] if goal.power and any(plan.account for plan in plans_of(study)) else []
    return sorted(rows, key=lambda row: variants.index(row["variant"])), notes


def _least_size(search: Search) -> Row:
    candidate, size, limits = search.candidate, search.size(0.5), size_limits(search)
    patients = size if search.crossing.quantile(0.5) <= search.largest else None
    shares = {name: search.share_near(name, size) for name in search.demands.chances}
    row = {"patients": patients} | limits | {"probability": shares.pop("chance", None)} | shares
    trials = pd.concat(pd.DataFrame(dict(cell.figures)) for cell in search.cells)
    row |= ladder.efforts(trials, patients, (limits["patients_lower"], limits["patients_upper"]))
    if patients is None:
        note = f"No size up to {size} is enough for {candidate.policy}. "
        if shares.get("power") == 0:
            note += (
                "No trial rejected. A policy that gives some patients no chance of a place allows no test, "
                "and some monitors make none."
            )
        elif any(cell.is_cut_short for cell in search.cells):
            note += "Its trials closed before they were full: lift the limit, or let more patients arrive."
        elif search.largest < candidate.largest:
            note += "Its last look ends the trial: make that later, or give the looks as `shares`."
        else:
            note += "Raise `patients` to search further."
    elif patients == search.smallest:
        note = f"The smallest size that is allowed, {patients}, is enough for {candidate.policy}."
    else:
        note = "" if all(limits.values()) else "An open limit lies beyond the sizes tried."
    return row | {"note": note or None}
