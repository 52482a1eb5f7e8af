"""Refuse visits that no trial could hold."""

import math
from dataclasses import replace
from itertools import pairwise
from keyword import iskeyword

import numpy as np

from simtrial.contracts import Visit
from simtrial.errors import InputError
from simtrial.parsing.parameters import formulas_in
from simtrial.protocol.criteria import SITE
from simtrial.protocol.dropout import LATEST, OUTCOME
from simtrial.protocol.plan import Plan
from simtrial.protocol.terms import Terms
from simtrial.protocol.units import Duration

# An outcome that is due before the last visit waits for it, which may not change the delay by much.
MOST_EARLY_OUTCOMES = 0.1
INSTANT = 1e-3


def timed(visits: tuple[Visit, ...], delay: Duration) -> tuple[Visit, ...]:
    """Spread visits that have no day evenly over the wait for the outcome, or over an instant if none."""
    if not any(math.isnan(visit.day) for visit in visits):
        return visits
    wait = float(np.quantile(delay.draw(1000, np.random.default_rng(0)), MOST_EARLY_OUTCOMES)) or INSTANT
    return tuple(
        replace(visit, day=wait * place / (len(visits) + 1)) for place, visit in enumerate(visits, 1)
    )


def check_schedule(visits: tuple[Visit, ...], study: Terms, covariates: list[str]) -> None:
    names = [visit.name for visit in visits]
    for visit in visits:
        if not visit.name.isidentifier() or iskeyword(visit.name):
            raise InputError(f"a formula could not name {visit.name!r}. Use a name such as week4.")
        if (
            visit.name in (*covariates, *study.parameters, OUTCOME, LATEST, SITE)
            or names.count(visit.name) > 1
        ):
            raise InputError(f"{visit.name!r} already names something else in formulas. Rename the visit.")
    for earlier, later in pairwise(visits):
        if earlier.day >= later.day:
            raise InputError(
                f"{later.name!r}, on day {later.day:g}, is no later than {earlier.name!r}, on day "
                f"{earlier.day:g}. List the visits in the order of time."
            )


def check_formulas(visits: tuple[Visit, ...], study: Terms) -> None:
    """Refuse a formula that is used before randomization, and reads a visit."""
    for key, formula in formulas_in(study) if visits else ():
        used = formula.names & {visit.name for visit in visits}
        if used and not key.startswith(("population", "parameters", "operations.dropout")):
            raise InputError(
                f"{key}: the visit {min(used)!r} comes after randomization, so this formula cannot read it. "
                "Use the covariates."
            )


def check_follow_up(plan: Plan) -> None:
    if not (visits := plan.setting.visits):
        if plan.study.costs.visit:
            raise InputError(
                "costs.visit: the population has no `visits` to pay for. Add some, or remove it."
            )
        return
    last, is_time = visits[-1], plan.default_follow_up is not None
    due = plan.follow_up.draw(1000, np.random.default_rng(0))
    if (early := np.mean(due <= last.day)) > MOST_EARLY_OUTCOMES and last.day > INSTANT:
        when = f"for {early:.0%} of patients" if np.ptp(due) else f"on day {due[0]:g}"
        raise InputError(
            f"population.visits: {last.name!r}, on day {last.day:g}, is not before the outcome, which is due "
            f"{when}{' by then' * bool(np.ptp(due))}. Make the visit earlier, or "
            f"operations.{'follow_up' if is_time else 'outcome_delay'} longer."
        )
    if is_time and plan.dropout_model.visits:
        raise InputError(
            "operations.dropout: a loss that follows the readings censors a time informatively, which the "
            'analysis of times cannot mend. Give a rate, as in "5% / year".'
        )
