"""The search for one candidate's size. Each step runs whole trials on either side of the best guess."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
from scipy.special import bdtr

from simtrial.contracts import Floats
from simtrial.planning.candidates import Candidate
from simtrial.planning.cells import RARE, Cell, by_size, cell_of, error_of
from simtrial.planning.crossing import Crossing, Tally
from simtrial.planning.goals import Demands, Run
from simtrial.study.definition import Study, plans_of, study_of

# The share of a search's trials that each size gets, step by step. The first step only scouts.
STEPS = (1 / 40, 1 / 16, 1 / 16, 1 / 8, 1 / 4)
SCOUTED = (1, 1 / 3, 1 / 9, 1 / 27)
# A whole search, in multiples of `replicates`. A policy that does not adapt is far quicker to simulate.
EFFORT_IF_ADAPTIVE, EFFORT = 4, 10
FEWEST_TRIALS, MOST_TRIALS = 80, 2000
# To either side of the guess, in log size: wide enough to learn the slope.
NARROWEST, WIDEST = 0.12, 0.5


@dataclass(frozen=True, eq=False)
class Search:
    candidate: Candidate
    demands: Demands
    steps: tuple[Sequence[Cell], ...] = ()

    @property
    def effort(self) -> int:
        """The trials of a whole search, under each assumption."""
        replicates = self.candidate.first.study.replicates
        wanted = replicates * (EFFORT_IF_ADAPTIVE if self.candidate.traits.adaptive else EFFORT)
        return max(min(wanted, MOST_TRIALS), replicates, FEWEST_TRIALS)

    @cached_property
    def smallest(self) -> int:
        """A last look that stays put needs room for the dropouts too, at the rate that the scouts met."""
        candidate, monitor = self.candidate, self.candidate.monitor
        if not (self.steps and monitor and (counts := monitor.looks.outcomes or monitor.looks.events)):
            return candidate.smallest
        followed = min(
            sum(map(np.sum, observed.values())) / max(sum(map(np.sum, enrolled.values())), 1)
            for observed, enrolled in zip(
                by_size(self.steps[0], "observed"), by_size(self.steps[0], "enrolled"), strict=True
            )
        )
        sizes = range(candidate.smallest, candidate.largest)
        misses = bdtr(counts[-1] - 1, np.array(sizes, dtype=int), followed)
        return sizes.start + int(np.count_nonzero(misses >= RARE))

    @cached_property
    def largest(self) -> int:
        """A last look that stays put ends a trial whatever its size, so places left over add nothing."""
        candidate, monitor = self.candidate, self.candidate.monitor
        if not (self.steps and monitor) or monitor.looks.shares:
            return candidate.largest
        scouts = [cell.figures for cell in self.steps[0] if cell.patients == candidate.largest]
        if not all((each["looks"] == len(monitor.looks.marks)).any() for each in scouts):
            return candidate.largest
        return max(self.smallest, *(int(each["places_used"].max()) for each in scouts))

    @cached_property
    def cells(self) -> list[Cell]:
        return [cell.at_most(self.largest) for step in self.steps for cell in step]

    @property
    def is_finished(self) -> bool:
        return len(self.steps) >= len(STEPS)

    @property
    def is_hopeless(self) -> bool:
        """No size that is allowed will do."""
        return len(self.steps) > 1 and self.crossing.quantile(0.005) > self.largest

    @cached_property
    def crossing(self) -> Crossing:
        """Of the goals that more patients help to meet."""
        return self._crossing(with_deadline=True) if self.speeds_up else self._learning

    @cached_property
    def speeds_up(self) -> bool:
        """A trial that waits for a number of events ends sooner with more patients."""
        sizes = self.allowed(self._learning.quantile(0.5)), self.largest
        (slow, slow_error), (fast, fast_error) = (self.mean("days", size) for size in sizes)
        return slow - fast > 3 * math.hypot(slow_error, fast_error)

    def size(self, share: float) -> int:
        """The size that is enough with this probability, or the nearest that is allowed."""
        return self.allowed(self.crossing.quantile(share))

    def allowed(self, size: float) -> int:
        return min(max(math.ceil(size), self.smallest), self.largest)

    def mean(self, figure: str, size: float) -> tuple[float, float]:
        """With its Monte Carlo error, under the assumption that makes it highest."""
        return max(
            (_between(size, own, np.mean), _between(size, own, error_of))
            for own in by_size(self.cells, figure)
        )

    def longest(self, size: float) -> float:
        """The days within which all but a share α of trials end, under every assumption."""
        quantile = partial(np.quantile, q=1 - self.demands.alpha)
        return max(_between(size, own, quantile) for own in by_size(self.cells, "days"))

    def share_near(self, goal: str, size: int) -> float:
        """The share of trials that met a goal, among those of about this size."""
        distances = np.abs(np.log([cell.patients / size for cell in self.cells]))
        near = compress(self.cells, distances <= distances.min() + 2 * NARROWEST)
        return float(np.concatenate([cell.figures[goal] for cell in near]).mean())

    def with_step(self, cells: Sequence[Cell]) -> "Search":
        return replace(self, steps=(*self.steps, cells))

    def next_sizes(self) -> list[int]:
        if not self.steps:
            return list(dict.fromkeys(self.allowed(self.largest * share) for share in SCOUTED))
        spread = min(max(self.crossing.log_error, NARROWEST), WIDEST)
        return [self.allowed(self.size(0.5) * math.exp(side * spread)) for side in (-1, 1)]

    def seed(self, *purpose: int) -> int:
        """Candidates at the same step meet the same patients, and no two steps do."""
        entropy = [self.candidate.first.study.seed, len(self.steps), *purpose]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def tallies(self, cells: Sequence[Cell], *, with_deadline: bool = False) -> list[Tally]:
        return [
            Tally(
                goal, tuple(own), tuple(map(len, own.values())), tuple(int(met.sum()) for met in own.values())
            )
            for name, goal in self.demands.chances.items()
            if with_deadline or name != "on_time"
            for own in by_size(cells, name)
        ]

    @cached_property
    def _learning(self) -> Crossing:
        return self._crossing(with_deadline=False)

    def _crossing(self, *, with_deadline: bool) -> Crossing:
        tallies = self.tallies(self.cells, with_deadline=with_deadline)
        return Crossing(tallies, self.smallest, self.largest)


def advanced(searches: Sequence[Search], run: Run) -> list[Search]:
    """Each after one more step. Those that need equally many trials share a run."""
    wanted: dict[int, list[tuple[Search, str, Study]]] = defaultdict(list)
    for search in searches:
        wanted[math.ceil(search.effort * STEPS[len(search.steps)])] += [
            (search, assumption, search.candidate.study(plan, size, search.seed(0, slot)))
            for slot, size in enumerate(search.next_sizes())
            for assumption, plan in search.candidate.plans.items()
        ]
    cells = defaultdict(list)
    for count, own in wanted.items():
        plans = [
            replace(
                plans_of(study)[0],
                variant=f"{n}: {search.candidate.variants[0]}; {assumption}; {study.patients}",
            )
            for n, (search, assumption, study) in enumerate(own, start=1)
        ]
        trials = run(study_of(plans, own[0][2], replicates=count, keep_events=0)).trials
        by_variant = dict(list(trials.groupby("variant")))
        for plan, (search, assumption, _) in zip(plans, own, strict=True):
            cells[search].append(
                cell_of(assumption, plan.setting.patients, by_variant[plan.variant], search.demands)
            )
    return [search.with_step(cells[search]) for search in searches]


def finished(searches: Sequence[Search], run: Run) -> list[Search]:
    current = {search: search for search in searches}
    while going := [key for key, each in current.items() if not (each.is_finished or each.is_hopeless)]:
        current |= zip(going, advanced([current[key] for key in going], run), strict=True)
    return list(current.values())


def _between(size: float, figures: Mapping[int, Floats], statistic: Callable[[Floats], float]) -> float:
    return float(np.interp(size, list(figures), list(map(statistic, figures.values()))))
