"""A design's figures, from trials whose seeds played no part in choosing its size."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from simtrial.contracts import Floats
from simtrial.parsing.calendar import DAYS_A_MONTH
from simtrial.planning.floor import left_out
from simtrial.planning.goals import Remark, Row, Run
from simtrial.planning.search import MEANS, STEPS, Search, TrialSample, closures
from simtrial.planning.sorts import Sort, sort_of
from simtrial.results.advice import Option
from simtrial.results.monte_carlo import Z_95, standard_error
from simtrial.results.stored import Results
from simtrial.study.definition import Study, plans_of, study_of

# How sure the search must be that a size is enough, at each attempt to confirm one.
CONFIDENCE_LEVELS = (0.8, 0.95, 0.995)
LEAST_GROWTH, LEAST_GROWTH_IF_PINNED = 1.02, 1.005
FEWEST_CONFIRMING, CONFIRMING_IF_PINNED = 20, 3000
LOGS_KEPT = 10
CHANCES = ("chance", "power", "on_time")


@dataclass(frozen=True, eq=False)
class ConfirmedDesign:
    """A candidate at one size, with the fresh trials that check it."""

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
    def samples(self) -> list[TrialSample]:
        return [
            self.search.sample_of(str(assumption), self.patients, own)
            for assumption, own in self.trials.groupby("variant", sort=False)
        ]

    @cached_property
    def by_assumption(self) -> dict[str, Row]:
        """The mean figures and their Monte Carlo errors under each assumption."""
        statistics: dict[str, Callable[[Floats], float]] = {"": np.mean, "_se": standard_error}
        return {
            sample.assumption: {
                name + part: float(statistic(sample.figures[name])) if name in sample.figures else None
                for name in (*MEANS, *CHANCES)
                for part, statistic in statistics.items()
            }
            for sample in self.samples
        }

    @cached_property
    def figures(self) -> Row:
        """The design's figures, each under the assumption that is worst for it."""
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
        return self.known.with_step(self.samples)

    @property
    def short_of(self) -> list[str]:
        """The goals that these trials miss. Their own noise does not overrule a search that is pinned."""
        goals = self.search.demands.chances
        return [name for name, goal in goals.items() if self.figures[name] < goal - self._slack(name)]

    @cached_property
    def missed(self) -> list[str]:
        """The goals in the way. A lucky confirmation does not outweigh the search's own trials."""
        goals, missed = self.search.demands.chances, self.short_of
        helped = [name for name in goals if self._size_helps(name)]
        if set(helped).isdisjoint(missed) and self.pooled.needed_size.quantile(0.5) > self.patients:
            missed.append(min(helped, key=lambda name: self.figures[name] - goals[name]))
        return missed

    @property
    def needs_more(self) -> bool:
        return any(map(self._size_helps, self.missed))

    @property
    def option(self) -> Option:
        return Option(
            policy=self.search.candidate.policy,
            variant=self.search.candidate.choices,
            patients=self.patients,
            screened=self.figures["screened"],
            months=self.figures["days"] / DAYS_A_MONTH,
            cost=self.figures["cost"],
            is_enough=set(self.missed) <= {"on_time"},
            is_late="on_time" in self.missed,
        )

    @property
    def sort(self) -> Sort:
        candidate = self.search.candidate
        adapts = candidate.traits.adaptive or candidate.monitor is not None
        return sort_of(adapts=adapts, selects=bool(self.trials["turned_away"].any()))

    @property
    def shortfall(self) -> tuple[float, float]:
        """The sum by which it misses the goals for regret and power, and then its duration."""
        goals = self.search.demands.chances
        gaps = [max(goals[name] - self.figures[name], 1e-9) for name in self.missed if name != "on_time"]
        return sum(gaps), self.figures["days"]

    def assured(self, column: str) -> float:
        """The figure within which all but a share α of its trials stay, under every assumption."""
        return float(self.trials.groupby("variant")[column].quantile(1 - self.search.demands.alpha).max())

    @property
    def needs_no_rule(self) -> bool:
        """Whether giving everyone the best single arm would already meet the goal for regret."""
        epsilon = self.search.demands.epsilon
        return epsilon is not None and self.assured("regret_single_arm") <= epsilon

    @property
    def control_wins(self) -> float:
        """The share of trials that the control won, which do not count toward the power."""
        won = self.trials.get(f"rejected:{self.search.candidate.first.setting.compared[0]}")
        return 0.0 if won is None else float(won.eq(True).mean())

    @property
    def doubt(self) -> Literal["lucky_confirmation", "near_miss", "smaller_may_do"] | None:
        """Why a design that missed a goal may yet meet it."""
        demands, figures, pooled = self.search.demands, self.figures, self.pooled
        if not self.short_of:
            return "lucky_confirmation"
        if all(demands.chances[name] - figures[name] < 2 * figures[f"{name}_se"] for name in self.missed):
            return "near_miss"
        if self.missed == ["on_time"] and pooled.assured_days(pooled.size(0.025)) <= (demands.within or 0):
            return "smaller_may_do"
        return None

    @cached_property
    def obstacle(self) -> Remark | None:
        """What keeps it from a goal, if more patients would not help."""
        epsilon = self.search.demands.epsilon
        if self.missed and epsilon and (remark := left_out(self.search.candidate, epsilon)):
            return remark
        worst = next(each for each in self.samples if each.assumption == self.worst_for("power"))
        return worst.obstacle if "power" in self.missed else None

    @property
    def bottleneck(self) -> Literal["closure", "looks", "patients"]:
        """What keeps a design that `needs_more` from growing."""
        monitor, trials = self.search.candidate.monitor, self.trials
        if closures(trials):
            return "closure"
        return "looks" if monitor and not monitor.looks.shares else "patients"

    @property
    def easier_assumption(self) -> tuple[str, str] | None:
        """The tightest goal, and an assumption under which it is clearly easier to meet, if there is one."""
        goals, figures = self.search.demands.chances, self.figures
        helped = [name for name in goals if name != "on_time"]
        goal = min(self.missed or helped, key=lambda name: figures[name] - goals[name])
        easiest = max(self.by_assumption, key=lambda name: self.by_assumption[name][goal])
        is_easier = self.by_assumption[easiest][goal] > figures[goal] + 2 * figures[f"{goal}_se"]
        return (goal, easiest) if is_easier else None

    def _slack(self, goal: str) -> float:
        is_pinned = self.search.is_pinned and self._size_helps(goal)
        return float(Z_95 * self.figures[f"{goal}_se"] * is_pinned + 1e-9)

    def _size_helps(self, goal: str) -> bool:
        return goal != "on_time" or self.search.speeds_up


def confirmed(search: Search, least: int, study: Study, run: Run) -> ConfirmedDesign:
    """Checks a search's size on fresh trials. A size that fails is enlarged, and checked on other seeds."""
    known, failed = search, tuple[int, ...]()
    growth = LEAST_GROWTH_IF_PINNED if search.is_pinned else LEAST_GROWTH
    for attempt, confidence in enumerate(CONFIDENCE_LEVELS):
        patients = known.allowed(max(known.size(confidence), least, max(failed, default=0) * growth))
        patients = _in_time(known, patients)
        results = run(_confirming(search, patients, search.seed(1, attempt), study))
        found = ConfirmedDesign(search, patients, results, known, failed)
        known, failed = found.pooled, (*failed, patients)
        is_out_of_reach = patients == search.largest < known.needed_size.quantile(0.5)
        if is_out_of_reach or not found.needs_more:
            break
    return found


def checked(search: Search, patients: int, study: Study, run: Run) -> ConfirmedDesign:
    """Runs fresh trials of this very size, whatever they show."""
    results = run(_confirming(search, patients, search.seed(1, 0), study))
    return ConfirmedDesign(search, patients, results, search, ())


def _in_time(search: Search, patients: int) -> int:
    """Caps a size halfway between the least that is enough and the most that ends by the deadline."""
    if search.demands.within is None or search.speeds_up:
        return patients
    sizes = range(search.size(0.5), search.largest + 1)
    room = bisect_right(sizes, search.demands.within, key=search.assured_days)
    return min(patients, sizes[room // 2]) if 0 < room < len(sizes) else patients


def _confirming(search: Search, patients: int, seed: int, study: Study) -> Study:
    candidate = search.candidate
    searched = math.ceil(2 * search.effort * sum(STEPS[1 : len(search.steps)]))
    count = CONFIRMING_IF_PINNED if search.is_pinned else max(searched, FEWEST_CONFIRMING)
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
