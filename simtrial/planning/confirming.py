"""A design's figures, from trials whose seeds played no part in choosing its size."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from simtrial.contracts import Floats
from simtrial.planning.cells import MEANS, Cell, cell_of, error_of
from simtrial.planning.goals import Row, Run
from simtrial.planning.search import STEPS, Search
from simtrial.results.stored import Results
from simtrial.study.definition import Study, plans_of, study_of

# How sure the search must be that a size is enough, at each attempt to confirm one.
SURENESS = (0.8, 0.95, 0.995)
LEAST_GROWTH = 1.02
FEWEST_CONFIRMING = 20
LOGS_KEPT = 10
CHANCES = ("chance", "power", "on_time")


@dataclass(frozen=True, eq=False)
class Confirmed:
    search: Search
    patients: int
    results: Results
    known: Search
    """The search, with the trials of any sizes that failed their confirmation."""
    failed_sizes: tuple[int, ...]

    @property
    def trials(self) -> pd.DataFrame:
        return self.results.trials

    @cached_property
    def cells(self) -> list[Cell]:
        return [
            cell_of(str(assumption), self.patients, own, self.search.demands)
            for assumption, own in self.trials.groupby("variant", sort=False)
        ]

    @cached_property
    def by_assumption(self) -> dict[str, Row]:
        """Each figure with its Monte Carlo error."""
        statistics: dict[str, Callable[[Floats], float]] = {"": np.mean, "_se": error_of}
        return {
            cell.assumption: {
                name + part: float(statistic(cell.figures[name])) if name in cell.figures else None
                for name in (*MEANS, *CHANCES)
                for part, statistic in statistics.items()
            }
            for cell in self.cells
        }

    @cached_property
    def figures(self) -> Row:
        """Each under the assumption that is worst for it."""
        row: Row = {"patients": self.patients}
        for figure in (*MEANS, *CHANCES):
            worst = self.by_assumption[self.worst_for(figure)]
            row |= {name: worst[name] for name in (figure, f"{figure}_se")}
        return row

    def worst_for(self, figure: str) -> str:
        sign = -1 if figure in MEANS else 1
        return min(self.by_assumption, key=lambda name: sign * (self.by_assumption[name][figure] or 0))

    @cached_property
    def pooled(self) -> Search:
        return self.known.with_step(self.cells)

    @property
    def short_of(self) -> list[str]:
        """The goals that these trials miss."""
        goals = self.search.demands.chances
        return [name for name, goal in goals.items() if self.figures[name] < goal - 1e-9]

    @cached_property
    def missed(self) -> list[str]:
        """The goals in the way. A lucky confirmation does not outweigh the search's own trials."""
        goals, missed = self.search.demands.chances, self.short_of
        helped = [name for name in goals if self._size_helps(name)]
        if set(helped).isdisjoint(missed) and self.pooled.crossing.quantile(0.5) > self.patients:
            missed.append(min(helped, key=lambda name: self.figures[name] - goals[name]))
        return missed

    @property
    def needs_more(self) -> bool:
        return any(map(self._size_helps, self.missed))

    def _size_helps(self, goal: str) -> bool:
        return goal != "on_time" or self.search.speeds_up


def confirmed(search: Search, least: int, study: Study, run: Run) -> Confirmed:
    """A size that fails is enlarged, in the light of those trials too, and tried on other seeds."""
    count = max(math.ceil(2 * search.effort * sum(STEPS[1 : len(search.steps)])), FEWEST_CONFIRMING)
    known, failed = search, tuple[int, ...]()
    for attempt, sureness in enumerate(SURENESS):
        patients = known.allowed(max(known.size(sureness), least, max(failed, default=0) * LEAST_GROWTH))
        patients = _in_time(known, patients)
        results = run(_confirming(search, patients, search.seed(1, attempt), count, study))
        found = Confirmed(search, patients, results, known, failed)
        known, failed = found.pooled, (*failed, patients)
        is_out_of_reach = patients == search.largest < known.crossing.quantile(0.5)
        if is_out_of_reach or not found.needs_more:
            break
    return found


def _in_time(search: Search, patients: int) -> int:
    """Where the deadline leaves little room above the size that is needed, each gets half as its margin."""
    if search.demands.within is None or search.speeds_up:
        return patients
    sizes = range(search.size(0.5), search.largest + 1)
    room = bisect_right(sizes, search.demands.within, key=search.longest)
    return min(patients, sizes[room // 2]) if 0 < room < len(sizes) else patients


def _confirming(search: Search, patients: int, seed: int, count: int, study: Study) -> Study:
    candidate = search.candidate
    alone = {name: candidate.study(plan, patients, seed) for name, plan in candidate.plans.items()}
    plans = [
        replace(
            plans_of(alone[name])[0],
            variant=name,
            grid_values={key: plan.grid_values[key] for key in study.assumptions},
        )
        for name, plan in candidate.plans.items()
    ]
    kept = LOGS_KEPT if study.keep_events is None else study.keep_events
    like = next(iter(alone.values()))
    return study_of(plans, like, replicates=count, keep_events=kept, assumptions=study.assumptions)
