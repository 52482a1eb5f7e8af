"""Show one progress bar, whether for a run or for all the runs of a search."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from statistics import fmean
from typing import Any

from tqdm.auto import tqdm

from simtrial.planning.candidates import candidates_in
from simtrial.planning.choosing import FINALISTS
from simtrial.planning.goals import Demands
from simtrial.planning.search import FEWEST_TRIALS, Search
from simtrial.protocol.plan import Plan
from simtrial.study.definition import Study, plans_of

# A policy that adapts refits as it goes, so its trial is about this many times the work.
WORK_IF_ADAPTIVE = 6
# In multiples of a search's `effort`: a finalist's trials, a design's that drops out, and a protocol's.
_FINALIST, _DROPPED, _PROTOCOL = 1.8, 0.7, 2.0
# The usual further trials that pin a size, and those of its protocol.
_PINNING, _PINNED_PROTOCOL = 15_000, 25_000
# A search that outlasts its forecast stays this far from the end.
_LEAST_LEFT = 0.03
_FORMAT = "Searching {percentage:3.0f}%|{bar}| {elapsed} gone, about {remaining} left"
_SEARCH: ContextVar[Any] = ContextVar("search", default=None)


def expected_work(study: Study, demands: Demands, *, is_a_race: bool, has_protocol: bool) -> float:
    """Forecast the work of a search and its protocol. Which designs will drop out of a race is unknown."""
    candidates = candidates_in(study, study.assumptions if is_a_race else ())
    works = [
        Search(each, demands).effort * len(each.plans) * WORK_IF_ADAPTIVE**each.traits.adaptive
        for each in candidates
    ]
    finalists = min(FINALISTS, len(works))
    searches = finalists * _FINALIST + (len(works) - finalists) * _DROPPED if is_a_race else 2 * len(works)
    pinned = [len(each.plans) for each in candidates if each.may_be_pinned]
    most = max(pinned, default=0)
    further = _PINNING * (most if is_a_race else sum(pinned)) + has_protocol * _PINNED_PROTOCOL * most
    return fmean(works) * (searches + has_protocol * _PROTOCOL) + further


def work_of_a_run(study: Study, *, has_protocol: bool) -> float:
    """Forecast the work of finding sizes from one run's checkpoints."""
    plans = plans_of(study)
    trials = sum(study.replicates * len(plan.folds) * len(plan.study.policies) for plan in plans)
    protocol = has_protocol and plans[0].source.knows_truth
    return _mean_work(plans) * (trials + protocol * (1 + _PROTOCOL) * max(study.replicates, FEWEST_TRIALS))


def _mean_work(plans: Sequence[Plan]) -> float:
    policies = [policy for plan in plans for policy in plan.study.policies.values()]
    return fmean(WORK_IF_ADAPTIVE ** policy.traits().adaptive for policy in policies)


@contextmanager
def one_bar(work: float, *, is_shown: bool) -> Iterator[None]:
    """Within the block, every run moves the same bar."""
    # The delay keeps the bar from showing before a refusal.
    settings: dict[str, Any] = {"bar_format": _FORMAT, "mininterval": 1, "smoothing": 0, "delay": 1e-3}
    with tqdm(total=work, disable=not is_shown, **settings) as bar:
        token = _SEARCH.set(bar)
        try:
            yield
        finally:
            _SEARCH.reset(token)
        bar.n = bar.total or 0


@contextmanager
def counting(
    plans: Sequence[Plan], total: int, done: int, *, is_shown: bool
) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts a run's finished trials. `done` of them were stored already."""
    search = _SEARCH.get()
    if search is None:
        hidden = not is_shown or done == total
        with tqdm(total=total, initial=done, unit="trial", disable=hidden, mininterval=1) as bar:
            yield bar.update
        return
    work = _mean_work(plans)
    # Stored trials take no time, and must not count towards the pace.
    search.total = max(search.total - done * work, (search.n + (total - done) * work) / (1 - _LEAST_LEFT), 1)
    yield lambda count: search.update(count * work)
