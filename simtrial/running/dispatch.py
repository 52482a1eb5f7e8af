"""Deal trials to a pool in batches of a few seconds: cheap to store, and little to lose."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from simtrial.errors import RunError
from simtrial.running.pools import Pool
from simtrial.running.worker import Outcome

SECONDS_A_BATCH = 2.0
# The first trials may be no guide to the later ones.
MOST_GROWTH = 8


def outcomes(pool: Pool, spans: list[range]) -> Iterator[Outcome]:
    """Yield batches as they finish. None is sent while the caller stores one, so none pile up."""
    waiting, size = deque(spans), 1
    running: dict[Future[Outcome], range] = {}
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
            outcome = pool.outcome(future, span)
            waiting.extendleft(filter(None, [span[len(outcome.finished) :]]))
            if outcome.failure:
                failures.append(outcome.failure)
            if outcome.finished:
                fitting = int(len(outcome.finished) * SECONDS_A_BATCH / outcome.seconds)
                size = min(fitting, MOST_GROWTH * max(size, 1))
                yield outcome
        if failures:
            raise RunError(failures[0])
