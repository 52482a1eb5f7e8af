"""Run a batch of trials, from their plans to the bytes of their files. A worker does nothing else."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa

from simtrial.analysis.second_tree import second_tree
from simtrial.contracts import Policy
from simtrial.contracts.validation import explain
from simtrial.engine.flow import conduct
from simtrial.engine.log import Transcript
from simtrial.engine.threads import one_thread
from simtrial.evaluation.decision_regions import decision_regions
from simtrial.evaluation.measures import measure, tree_of
from simtrial.evaluation.second_regions import second_regions
from simtrial.protocol.plan import Plan
from simtrial.results.batches import Packer, Row, rows_of
from simtrial.results.order import Order, TrialKey
from simtrial.vectorized.short_list import is_on_short_list
from simtrial.vectorized.trial import conduct_by_arrays

OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Job(NamedTuple):
    """A job holds what all the trials of a run share."""

    plans: list[Plan]
    order: Order
    identity: str
    covariate_types: dict[str, pa.DataType]


class BatchResult(NamedTuple):
    """A worker returns the positions of the trials that it finished, and their files."""

    finished: range
    files: dict[str, bytes]
    seconds: float = 0.0
    failure: str | None = None
    """A failure is returned, not raised, so that the trials finished before it are still stored."""


def attempt(job: Job, span: range, seconds: float) -> BatchResult:
    """Run the trials at these positions, until one fails or the time is up."""
    packer, began, failure = Packer(job.identity, job.order, span.start), time.perf_counter(), None
    for position in span:
        key = job.order.key(position)
        plan = job.plans[key.variant]
        try:
            tables, log = _simulate(plan, key, job.covariate_types if position < job.order.logged else None)
        except (Exception, SystemExit) as error:
            failure = _failure(error, plan, key)
            break
        packer.add(key, plan.grid_values, tables, log)
        if time.perf_counter() - began > seconds:
            break
    return BatchResult(packer.span, packer.files(), time.perf_counter() - began, failure)


@contextmanager
def seldom_collecting(policy: Policy) -> Iterator[None]:
    """Collect garbage seldom: patients last as long as their trial, so searches among them find nothing."""
    usual = gc.get_threshold()[0]
    # An adaptive policy's discarded fits may be large, and refer to themselves. And the threshold is the
    # process's: a trial on another thread may have raised it, and will put it back.
    if policy.traits().adaptive or usual == OBJECTS_BETWEEN_COLLECTIONS:
        yield
        return
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(usual)


def _simulate(
    plan: Plan, key: TrialKey, covariate_types: dict[str, pa.DataType] | None
) -> tuple[dict[str, list[Row]], Transcript | None]:
    """Return a trial's rows by table, and its log if `covariate_types` are given."""
    policy = list(plan.study.policies.values())[key.policy]
    with one_thread(), seldom_collecting(policy):
        needs_engine = covariate_types is not None or not _suits_arrays(plan, key.policy)
        trial = (conduct if needs_engine else conduct_by_arrays)(plan, policy, key.replicate, key.fold)
        measures = measure(trial)
        tables, rule = (
            {"trials": [measures.row], "curves": measures.curve, "looks": measures.looks},
            measures.rule,
        )
        if rule and key.fold is not None:
            tables["recommended"] = [{"arms": rule.recommended}]
        if rule and key.replicate == 0 and not key.fold:
            regions = decision_regions(rule.model, policy.own_eligibility, plan, rule.scored_on)
            tables["boundaries"] = rows_of(regions)
            tables["trees"] = tree_of(rule.model, trial).rows()
            record = trial.recorder.record()
            if tree := second_tree(rule.model, record, trial.design):
                slices = second_regions(rule.model, record, trial.design, trial.source)
                tables["second_boundaries"] = [row for each in slices for row in rows_of(each)]
                tables["second_trees"] = tree.rows()
    return tables, None if covariate_types is None else trial.transcript(covariate_types)


@lru_cache(maxsize=16)
def _suits_arrays(plan: Plan, policy: int) -> bool:
    return is_on_short_list(plan, list(plan.study.policies.values())[policy])


def _failure(error: BaseException, plan: Plan, key: TrialKey) -> str:
    place = f"policy {list(plan.study.policies)[key.policy]!r}, replicate {key.replicate}"
    place += "" if key.fold is None else f", fold {key.fold}"
    place += f", seed {plan.study.seed}" + (f", variant {plan.variant!r}" if plan.grid_values else "")
    if isinstance(error, MemoryError):
        cause = f"it ran out of memory. {error} Use fewer patients, fewer jobs or a lighter estimator."
    else:
        cause = explain(error)
    return f"a trial failed ({place}): {cause}"
