"""The search for one candidate's size. Each step runs whole trials on either side of the best guess."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from simtrial.contracts import Floats
from simtrial.planning.candidates import Candidate
from simtrial.planning.crossing import GoalCounts, SizePosterior
from simtrial.planning.goals import Demands, Remark, Run
from simtrial.planning.obstacles import obstacle_in
from simtrial.results.claims import Claim
from simtrial.results.columns import stopped_short
from simtrial.results.monte_carlo import standard_error
from simtrial.study.definition import Study, plans_of, study_of

# The share of a search's trials that each size gets, step by step. The first step only explores.
STEPS = (1 / 40, 1 / 16, 1 / 16, 1 / 8, 1 / 4)
FIRST_SIZES = (1, 1 / 3, 1 / 9, 1 / 27)
# A whole search, in multiples of `replicates`. A policy that does not adapt is far quicker to simulate.
EFFORT_IF_ADAPTIVE, EFFORT = 4, 10
FEWEST_TRIALS, MOST_TRIALS = 80, 2000
# To either side of the guess, in log size: wide enough to learn the slope.
NARROWEST, WIDEST = 0.12, 0.5
# Where trials are cheap, further steps pin the size until its 95% limits are this near, in log size.
# A power needs four such steps.
PRECISION, PINNING_TRIALS, MOST_PINNING_STEPS = 0.02, 1600, 7
# A trial is cheap up to this much work, in patients screened. A look costs about as much as 1,000.
CHEAP_WORK, WORK_OF_A_LOOK = 10_000, 1000
MEANS = ("enrolled", "screened", "days", "cost")
RARE = 0.01
"""The share of trials below which an event is not reported."""


class TrialSample(NamedTuple):
    """The figures of the trials of one size, under one assumption."""

    assumption: str
    patients: int
    figures: Mapping[str, Floats]
    """For each trial, the `MEANS`, its looks, outcomes observed and places used, and 1 or 0 for each goal."""
    is_cut_short: bool
    obstacle: Remark | None
    """What kept them from the claim, if it was not their size."""

    def at_most(self, patients: int) -> "TrialSample":
        size = min(self.patients, patients)
        sizes = np.minimum(self.figures["patients"], size)
        return self._replace(patients=size, figures={**self.figures, "patients": sizes})


def closures(trials: pd.DataFrame) -> dict[str, float]:
    """By `stop_reason`, the share of trials that closed before they were full, though no monitor said so."""
    shares = trials["stop_reason"][stopped_short(trials)].value_counts() / len(trials)
    return {str(reason): share for reason, share in shares.items() if share >= RARE}


def by_size(samples: Iterable[TrialSample], figure: str) -> list[dict[int, Floats]]:
    """For each assumption, the trials' figures at each size, in rising order."""
    pooled: dict[str, dict[int, Floats]] = {}
    for sample in sorted(samples, key=lambda each: (each.assumption, each.patients)):
        own = pooled.setdefault(sample.assumption, {})
        own[sample.patients] = np.concatenate([own.get(sample.patients, []), sample.figures[figure]])
    return list(pooled.values())


@dataclass(frozen=True, eq=False)
class Search:
    """The trials run so far for one candidate, and what they say of the size that it needs."""

    candidate: Candidate
    demands: Demands
    steps: tuple[Sequence[TrialSample], ...] = ()

    @property
    def effort(self) -> int:
        """The trials of a whole search, under each assumption."""
        replicates = self.candidate.first.study.replicates
        wanted = replicates * (EFFORT_IF_ADAPTIVE if self.candidate.traits.adaptive else EFFORT)
        return max(min(wanted, MOST_TRIALS), replicates, FEWEST_TRIALS)

    @cached_property
    def smallest(self) -> int:
        """The least size to try. A fixed last look needs room for dropouts, at the first step's rate."""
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
        """The greatest size to try. A fixed last look ends a trial, so further places add nothing."""
        candidate, monitor = self.candidate, self.candidate.monitor
        if not (self.steps and monitor) or monitor.looks.shares:
            return candidate.largest
        at_largest = [sample.figures for sample in self.steps[0] if sample.patients == candidate.largest]
        if not all((each["looks"] == len(monitor.looks.marks)).any() for each in at_largest):
            return candidate.largest
        return max(self.smallest, *(int(each["places_used"].max()) for each in at_largest))

    @cached_property
    def samples(self) -> list[TrialSample]:
        return [sample.at_most(self.largest) for step in self.steps for sample in step]

    @cached_property
    def seeks_precision(self) -> bool:
        """Whether to run trials by the thousand. No clock has a say, so the seed fixes the answer."""
        if len(self.steps) < len(STEPS) or not self.candidate.may_be_pinned:
            return False
        screened, looks = (self.mean(figure, self.size(0.5))[0] for figure in ("screened", "looks"))
        return screened + WORK_OF_A_LOOK * looks <= CHEAP_WORK

    @property
    def is_finished(self) -> bool:
        if len(self.steps) < len(STEPS):
            return False
        if not self.seeks_precision or len(self.steps) >= len(STEPS) + MOST_PINNING_STEPS:
            return True
        lower, upper = (self.needed_size.quantile(share) for share in (0.025, 0.975))
        return upper <= self.smallest or lower > self.largest or math.log(upper / lower) <= 2 * PRECISION

    @property
    def is_pinned(self) -> bool:
        """Whether the search has run far more trials than will confirm it."""
        return len(self.steps) > len(STEPS) and self.is_finished

    @property
    def is_hopeless(self) -> bool:
        """Whether it is all but sure that no size allowed is enough."""
        return len(self.steps) > 1 and self.needed_size.quantile(0.005) > self.largest

    @cached_property
    def needed_size(self) -> SizePosterior:
        """The posterior of the least size that meets the goals which more patients help to meet."""
        return self._crossing(with_deadline=True) if self.speeds_up else self._learning

    @cached_property
    def speeds_up(self) -> bool:
        """Whether more patients end the trial sooner, as when it waits for a number of events."""
        sizes = self.allowed(self._learning.quantile(0.5)), self.largest
        (slow, slow_error), (fast, fast_error) = (self.mean("days", size) for size in sizes)
        return slow - fast > 3 * math.hypot(slow_error, fast_error)

    def size(self, share: float) -> int:
        """The size that is enough with this probability, or the nearest that is allowed."""
        return self.allowed(self.needed_size.quantile(share))

    def allowed(self, size: float) -> int:
        return min(max(math.ceil(size), self.smallest), self.largest)

    def mean(self, figure: str, size: float) -> tuple[float, float]:
        """A figure's mean and Monte Carlo error at a size, under the assumption that makes it highest."""
        return max(
            (_between(size, own, np.mean), _between(size, own, standard_error))
            for own in by_size(self.samples, figure)
        )

    def assured_days(self, size: float) -> float:
        """The days within which all but a share α of trials end, under every assumption."""
        quantile = partial(np.quantile, q=1 - self.demands.alpha)
        return max(_between(size, own, quantile) for own in by_size(self.samples, "days"))

    @property
    def claim(self) -> Claim:
        return self.candidate.claim(self.demands.claim)

    def sample_of(self, assumption: str, patients: int, trials: pd.DataFrame) -> TrialSample:
        columns = {name: trials[name] for name in (*MEANS, "looks")} | self.demands.met_by(trials, self.claim)
        columns |= {name: trials.get(name, trials["enrolled"]) for name in ("observed", "places_used")}
        figures = {name: np.asarray(column, dtype=float) for name, column in columns.items()}
        figures["patients"] = np.full(len(trials), patients, dtype=float)
        obstacle = obstacle_in(trials, self.candidate, self.claim) if self.demands.power else None
        return TrialSample(assumption, patients, figures, bool(closures(trials)), obstacle)

    def with_step(self, samples: Sequence[TrialSample]) -> "Search":
        return replace(self, steps=(*self.steps, samples))

    def next_sizes(self) -> list[int]:
        if not self.steps:
            return list(dict.fromkeys(self.allowed(self.largest * share) for share in FIRST_SIZES))
        spread = min(max(self.needed_size.log_error, NARROWEST), WIDEST)
        return [self.allowed(self.size(0.5) * math.exp(side * spread)) for side in (-1, 1)]

    def next_trials(self) -> int:
        """How many run at each of the next sizes."""
        step = len(self.steps)
        return math.ceil(self.effort * STEPS[step]) if step < len(STEPS) else PINNING_TRIALS

    def seed(self, *purpose: int) -> int:
        """A seed that gives all candidates common random numbers within a step, and new ones at the next."""
        entropy = [self.candidate.first.study.seed, len(self.steps), *purpose]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def tallies(self, samples: Sequence[TrialSample], *, with_deadline: bool = False) -> list[GoalCounts]:
        return [
            GoalCounts(
                goal, tuple(own), tuple(map(len, own.values())), tuple(int(met.sum()) for met in own.values())
            )
            for name, goal in self.demands.chances.items()
            if with_deadline or name != "on_time"
            for own in by_size(samples, name)
        ]

    @cached_property
    def _learning(self) -> SizePosterior:
        return self._crossing(with_deadline=False)

    def _crossing(self, *, with_deadline: bool) -> SizePosterior:
        tallies = self.tallies(self.samples, with_deadline=with_deadline)
        return SizePosterior(tallies, self.smallest, self.largest)


def advance(searches: Sequence[Search], run: Run) -> list[Search]:
    """Advances each search by one step. Those that need equally many trials share a run."""
    wanted: dict[int, list[tuple[Search, str, Study]]] = defaultdict(list)
    for search in searches:
        wanted[search.next_trials()] += [
            (search, assumption, search.candidate.study(plan, size, search.seed(0, slot)))
            for slot, size in enumerate(search.next_sizes())
            for assumption, plan in search.candidate.plans.items()
        ]
    samples = defaultdict(list)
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
            samples[search].append(
                search.sample_of(assumption, plan.setting.patients, by_variant[plan.variant])
            )
    return [search.with_step(samples[search]) for search in searches]


def finished(searches: Sequence[Search], run: Run) -> list[Search]:
    current = {search: search for search in searches}
    while going := [key for key, each in current.items() if not (each.is_finished or each.is_hopeless)]:
        current |= zip(going, advance([current[key] for key in going], run), strict=True)
    return list(current.values())


def _between(size: float, figures: Mapping[int, Floats], statistic: Callable[[Floats], float]) -> float:
    return float(np.interp(size, list(figures), list(map(statistic, figures.values()))))
