"""Run and store the trials that a folder lacks, in batches of a few seconds so that little can be lost."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from simtrial.errors import InputError, RunError
from simtrial.results import batches
from simtrial.results.batches import Batch
from simtrial.results.folder import write_whole
from simtrial.results.order import Order
from simtrial.results.repeating import same_trial
from simtrial.running.pools import Pool
from simtrial.running.progress import counting
from simtrial.running.worker import BatchResult, Job

SECONDS_A_BATCH = 2.0
# The first trials may be no guide to the later ones.
MOST_GROWTH = 8


def batch_results(pool: Pool, spans: list[range]) -> Iterator[BatchResult]:
    """Yield batches as they finish. None is sent while the caller stores one, so none pile up."""
    waiting, size = deque(spans), 1
    running: dict[Future[BatchResult], range] = {}
    while waiting or running:
        slots = pool.slots()
        while waiting and len(running) < slots:
            # Smaller towards the end, so that the workers finish together.
            count = max(min(size, sum(map(len, waiting)) // slots), 1)
            span = waiting.popleft()
            waiting.extendleft(filter(None, [span[count:]]))
            running[pool.submit(span[:count], 1.5 * SECONDS_A_BATCH)] = span[:count]
        failures = []
        # With a timeout, since a cluster may grow meanwhile, and Windows lets no Ctrl-C into an endless wait.
        for future in wait(running, 1, FIRST_COMPLETED).done:
            span = running.pop(future)
            result = pool.result(future, span)
            waiting.extendleft(filter(None, [span[len(result.finished) :]]))
            if result.failure:
                failures.append(result.failure)
            if result.finished:
                fitting = int(len(result.finished) * SECONDS_A_BATCH / result.seconds)
                size = min(fitting, MOST_GROWTH * max(size, 1))
                yield result
        if failures:
            raise RunError(failures[0])


def check_stored(folder: Path, stored: list[Batch], order: Order, pool: Pool) -> None:
    """Repeat one stored trial of each policy and variant: no fingerprint sees all that code relies on."""
    firsts: dict[tuple[int, int], int] = {}
    rows = {}
    for batch in stored:
        for place, position in enumerate(batch.span[: len(order.first_replicate)]):
            if firsts.setdefault(order.key(position)[:2], position) == position:
                (rows[position],) = batch.tables["trials"][place : place + 1].to_pylist()
    for result in batch_results(pool, [range(position, position + 1) for position in rows]):
        (again,) = _batch_in(result).tables["trials"].to_pylist()
        if not same_trial(again, rows[again["position"]]):
            raise InputError(
                f"{folder} holds a different study: a stored trial of {again['policy']!r} now "
                "comes out otherwise. Code has changed, or a plug-in ignores the seed. Name a new folder."
            )


def run_missing(folder: Path, stored: list[Batch], job: Job, pool: Pool, progress: bool) -> list[Batch]:
    """Run and store the trials that are not yet stored, and return their batches."""
    missing, new, total = job.order.gaps(batch.span for batch in stored), [], job.order.total
    with counting(job.plans, total, total - sum(map(len, missing)), is_shown=progress) as count:
        for result in batch_results(pool, missing):
            for name, content in result.files.items():
                write_whole(folder / name, content)
            new.append(_batch_in(result))
            count(len(result.finished))
    return new


def _batch_in(result: BatchResult) -> Batch:
    *_, content = result.files.values()
    return batches.unpack(content)
