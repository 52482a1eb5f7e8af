"""Picks a design: the candidates race, those left get more trials, and all are confirmed."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from simtrial.planning.candidates import candidates_in
from simtrial.planning.confirming import Confirmed, confirmed
from simtrial.planning.goals import Demands, Row, Run
from simtrial.planning.search import STEPS, Search, advanced, finished
from simtrial.study.definition import Study

OBJECTIVES = ("cost", "patients", "enrolled", "days")
# In standard errors. The first is the stricter, since the race looks several times.
TO_DROP, TO_TELL_APART = 2.6, 1.96
FINALISTS = 3
DEADLINE_SLACK = 0.05
GOAL_NAMES = {"chance": "epsilon", "power": "power", "on_time": "within"}


@dataclass(frozen=True)
class Objective:
    """The figure to minimize, and what the searches so far say of it."""

    figure: str

    def least_size(self, search: Search) -> int:
        is_a_race = self.figure == "days" and search.speeds_up
        return search.largest if is_a_race else search.smallest

    def of(self, search: Search, share: float = 0.5) -> tuple[float, float]:
        return search.mean(self.figure, max(search.size(share), self.least_size(search)))

    def rank(self, design: Confirmed) -> tuple[float, ...]:
        return tuple(design.figures[name] for name in (self.figure, *OBJECTIVES))

    def lead(self, one: Search, other: Search) -> float:
        """By how many standard errors `one` does better than `other`."""
        if _need_the_same_size(one, other):
            size = max(one.size(0.5), self.least_size(one))
            (own, own_error), (theirs, their_error) = (each.mean(self.figure, size) for each in (one, other))
            errors = [own_error, their_error]
        else:
            (own, own_error), (theirs, their_error) = self.of(one), self.of(other)
            errors = [own_error, their_error, self.of(one, 0.84)[0] - own, theirs - self.of(other, 0.16)[0]]
        return (theirs - own) / max(math.hypot(*errors), 1e-9 * abs(own), 1e-300)


class Choice(NamedTuple):
    designs: list[Confirmed]
    best: Confirmed | None
    rivals: list[Confirmed]
    """The other feasible designs, in order of merit."""
    tied: list[Confirmed]
    """Those of them that cannot be told from the best."""
    objective: Objective


def choose(study: Study, demands: Demands, objective: Objective, run: Run) -> Choice:
    searches = [Search(each, demands) for each in candidates_in(study, study.assumptions)]
    for step in range(len(STEPS)):
        going = _contenders(searches, step, objective)
        later = dict(zip(going, advanced(going, run), strict=True))
        searches = [later.get(each, each) for each in searches]

    def confirm(search: Search) -> Confirmed:
        return confirmed(search, objective.least_size(search), study, run)

    designs = list(map(confirm, searches))
    # Whichever design leads must have had a whole search, even if the race had left it behind.
    while True:
        open_ones = [
            each
            for each in designs
            if not each.missed or (_may_do(each.search) and not each.search.is_finished)
        ]
        best = min(open_ones, key=objective.rank, default=None)
        if best is None or best.search.is_finished or best.search.is_hopeless:
            break
        designs[designs.index(best)] = confirm(finished([best.search], run)[0])
    rivals = sorted((each for each in designs if not each.missed and each is not best), key=objective.rank)
    tied = [each for each in rivals if best and objective.lead(best.search, each.search) < TO_TELL_APART]
    return Choice(designs, best, rivals, tied, objective)


def rows_of(choice: Choice, assumed: Collection[str]) -> list[Row]:
    """One for each policy and variant."""
    return [
        {
            "policy": candidate.policy,
            "variant": variant,
            "feasible": not design.missed,
            "recommended": design is choice.best and variant == candidate.variants[0],
            "tied": design in choice.tied or (design is choice.best and variant != candidate.variants[0]),
            "obstacle": ", ".join(GOAL_NAMES[name] for name in design.missed) or None,
            **design.figures,
            **size_limits(design.pooled),
            "replicates": len(design.trials) // len(candidate.plans),
            "assumptions": [{"name": name} | row for name, row in design.by_assumption.items() if assumed],
        }
        for design in choice.designs
        for candidate in [design.search.candidate]
        for variant in candidate.variants
    ]


def size_limits(search: Search) -> Row:
    """The 95% limits of the least size that is enough. None is a limit beyond the sizes allowed."""
    lower, upper = (search.crossing.quantile(share) for share in (0.025, 0.975))
    smallest, largest = search.smallest, search.largest
    return {
        "patients_lower": None if lower < smallest else math.floor(min(lower, largest + 1)),
        "patients_upper": None if upper > largest else search.allowed(upper),
    }


def _contenders(searches: Sequence[Search], step: int, objective: Objective) -> list[Search]:
    """All scout, and take one step. Then the field narrows to a few finalists, and last to those unbeaten."""
    if step < 2:
        return list(searches)
    running = [each for each in searches if len(each.steps) == step and _may_do(each)]
    finalists = sorted(running, key=objective.of)[:FINALISTS]
    sure = list(filter(_will_do, running))
    unbeaten = [each for each in running if all(objective.lead(one, each) < TO_DROP for one in sure)]
    if step == 2:
        return [each for each in running if each in finalists or each in unbeaten]
    return finalists if step < len(STEPS) - 1 else [each for each in finalists if each in unbeaten]


def _may_do(search: Search) -> bool:
    within = search.demands.within or math.inf
    sooner = search.largest if search.speeds_up else search.size(0.005)
    return not search.is_hopeless and search.longest(sooner) * (1 - DEADLINE_SLACK) <= within


def _will_do(search: Search) -> bool:
    within = search.demands.within or math.inf
    is_in_reach = search.crossing.quantile(0.975) <= search.largest
    return is_in_reach and search.longest(search.size(0.975)) * (1 + DEADLINE_SLACK) <= within


def _need_the_same_size(one: Search, other: Search) -> bool:
    """Designs that differ only in their speed or prices meet the goals in the very same trials."""
    steps = zip(one.steps, other.steps, strict=False)
    return not one.speeds_up and all(one.tallies(own) == other.tallies(theirs) for own, theirs in steps)
