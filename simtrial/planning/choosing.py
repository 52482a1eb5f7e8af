"""Chooses a design by the user's goals: candidates race, the leaders get more trials, all are confirmed."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from simtrial.planning.candidates import Candidate, candidates_in
from simtrial.planning.choice import BreakEven, Criterion, DesignChoice
from simtrial.planning.confirming import ConfirmedDesign, confirmed
from simtrial.planning.goals import Demands, Remark, Row, Run
from simtrial.planning.search import MOST_PINNING_STEPS, STEPS, Search, advance, finished
from simtrial.results.monte_carlo import ConfidenceInterval
from simtrial.study.definition import Study

OBJECTIVES = ("cost", "patients", "enrolled", "days")
# In standard errors. The first is the stricter, since the race looks several times.
TO_DROP, TO_TELL_APART = 2.6, 1.96
FINALISTS = 3
LEAST_SAVING = 0.05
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

    def rank(self, design: ConfirmedDesign) -> tuple[float, ...]:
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


def choose(study: Study, demands: Demands, objective: Objective, run: Run) -> DesignChoice[ConfirmedDesign]:
    """Ranks regrets only within a population, and powers only under one analysis."""
    candidates = candidates_in(study, study.assumptions)
    groups: dict[tuple[str, str], list[Candidate]] = defaultdict(list)
    for each in candidates:
        groups[each.population if demands.epsilon else "", each.test if demands.power else ""].append(each)
    choices = [_best_of(own, study, demands, objective, run) for own in groups.values()]
    if len(choices) == 1:
        return choices[0]
    designs = [design for each in choices for design in each.designs]
    designs.sort(key=lambda each: candidates.index(each.search.candidate))
    leaders = [each.best for each in choices if each.best]
    if len(leaders) < 2:
        # Where only one group meets the goals, there is nothing to rank it against.
        nearest = min(choices, key=lambda each: (each.best is None, each.nearest.shortfall))
        choice = replace(nearest, designs=designs)
    else:
        choice = DesignChoice(
            criterion=Criterion.GOALS,
            basis=demands,
            figures=[objective.figure],
            designs=designs,
            best=None,
            nearest=leaders[0],
            unranked=leaders,
        )
    causes = zip(("unlike_patients", "unlike_tests"), zip(*groups, strict=True), strict=True)
    return replace(choice, remarks=[Remark(cause) for cause, keys in causes if len(set(keys)) > 1])


def _best_of(
    candidates: Sequence[Candidate], study: Study, demands: Demands, objective: Objective, run: Run
) -> DesignChoice[ConfirmedDesign]:
    searches = [Search(each, demands) for each in candidates]
    for step in range(len(STEPS) + MOST_PINNING_STEPS):
        going = [each for each in _contenders(searches, step, objective) if not each.is_finished]
        later = dict(zip(going, advance(going, run), strict=True))
        searches = [later.get(each, each) for each in searches]

    def confirm(search: Search) -> ConfirmedDesign:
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
    choice = DesignChoice(
        criterion=Criterion.GOALS,
        basis=demands,
        figures=[objective.figure],
        designs=designs,
        best=best,
        nearest=best or min(designs, key=lambda each: each.shortfall),
    )
    return _with_rivals(choice, best, objective) if best else choice


def _with_rivals(
    choice: DesignChoice[ConfirmedDesign], best: ConfirmedDesign, objective: Objective
) -> DesignChoice[ConfirmedDesign]:
    """Adds how the other designs stand to the best, each list in order of merit."""

    def saves(design: ConfirmedDesign, figure: str) -> bool:
        return bool(design.figures[figure] < (1 - LEAST_SAVING) * best.figures[figure])

    ranked = sorted((each for each in choice.designs if each is not best), key=objective.rank)
    rivals = [each for each in ranked if not each.missed]
    tied = [each for each in rivals if objective.lead(best.search, each.search) < TO_TELL_APART]
    beaten = {each: choice.figures for each in rivals if each not in tied}
    is_fixed = all(each.figures["enrolled"] == each.patients for each in choice.designs if not each.missed)
    leaders = {
        figure: min([best, *rivals], key=lambda each: each.figures[figure])
        for figure in OBJECTIVES
        if not (is_fixed and figure == "enrolled")
    }
    return replace(
        choice,
        tied=tied,
        beaten=beaten,
        alternatives={figure: each for figure, each in leaders.items() if saves(each, figure)},
        ruled_out=[each for each in ranked if each.missed == ["on_time"] and saves(each, objective.figure)],
        break_even=_break_even(choice.designs, best, beaten) if objective.figure == "cost" else None,
    )


def _break_even(
    designs: Sequence[ConfirmedDesign], best: ConfirmedDesign, beaten: Collection[ConfirmedDesign]
) -> BreakEven | None:
    """The nearest price of a screening at which another design would cost as little."""
    price, *others = {
        plan.study.costs.screening for each in designs for plan in each.search.candidate.plans.values()
    }
    shifts = {
        each: (each.figures["cost"] - best.figures["cost"]) / saved
        for each in beaten
        if abs(saved := best.figures["screened"] - each.figures["screened"]) > best.figures["screened"] / 4
    }
    possible = [each for each, shift in shifts.items() if price + shift > 0]
    if others or not possible:
        return None
    rival = min(possible, key=lambda each: abs(shifts[each]))
    return BreakEven(rival, ConfidenceInterval(price + shifts[rival]), price)


def rows_of(choice: DesignChoice[ConfirmedDesign], assumed: Collection[str]) -> list[Row]:
    """The rows of `Design`, one for each policy and variant."""
    return [
        {
            "policy": candidate.policy,
            "variant": variant,
            "feasible": not design.missed,
            "recommended": design is choice.best and variant == candidate.variants[0],
            "tied": design in choice.tied or (design is choice.best and variant != candidate.variants[0]),
            "obstacle": ", ".join(GOAL_NAMES[name] for name in design.missed) or None,
            "claim": design.search.demands.claim,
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
    lower, upper = (search.needed_size.quantile(share) for share in (0.025, 0.975))
    smallest, largest = search.smallest, search.largest
    return {
        "patients_lower": None if lower < smallest else math.floor(min(lower, largest + 1)),
        "patients_upper": None if upper > largest else search.allowed(upper),
    }


def _contenders(searches: Sequence[Search], step: int, objective: Objective) -> list[Search]:
    """The searches to advance: all for two steps, then a few finalists, and last only those unbeaten."""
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
    return not search.is_hopeless and search.assured_days(sooner) * (1 - DEADLINE_SLACK) <= within


def _will_do(search: Search) -> bool:
    within = search.demands.within or math.inf
    is_in_reach = search.needed_size.quantile(0.975) <= search.largest
    return is_in_reach and search.assured_days(search.size(0.975)) * (1 + DEADLINE_SLACK) <= within


def _need_the_same_size(one: Search, other: Search) -> bool:
    """Designs that differ only in their speed or prices meet the goals in the very same trials."""
    steps = zip(one.steps, other.steps, strict=False)
    return not one.speeds_up and all(one.tallies(own) == other.tallies(theirs) for own, theirs in steps)
