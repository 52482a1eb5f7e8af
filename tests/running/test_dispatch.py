"""Batches, dealt to a pool that only pretends to work."""

import multiprocessing
from concurrent.futures import Future

import pytest

import simtrial
from simtrial.running.dispatch import SECONDS_A_BATCH, batch_results
from simtrial.running.pools import Pool, usable_processes
from simtrial.running.worker import BatchResult


class Instant(Pool):
    """Far quicker than any storage."""

    def __init__(self, seconds_of, failing=None):
        self.seconds_of, self.failing, self.submitted = seconds_of, failing, 0

    def slots(self):
        return 4

    def submit(self, span, seconds):
        self.submitted += 1
        count = spent = 0
        while count < len(span) and spent <= seconds and span[count] != self.failing:
            spent += self.seconds_of(span[count])
            count += 1
        future = Future()
        future.set_result(BatchResult(span[:count], {}, spent, "it failed" if self.failing in span else None))
        return future


def test_workers_wait_for_slow_storage():
    pool = Instant(lambda position: 1.0)
    for stored, _ in enumerate(batch_results(pool, [range(1000)])):
        assert pool.submitted - stored <= pool.slots()


def test_quick_trials_make_few_batches():
    assert (
        len(list(batch_results(Instant(lambda position: 0.01), [range(100_000)])))
        < 1.1 * 1000 / SECONDS_A_BATCH
    )


def test_each_trial_runs_once_and_no_batch_is_long_when_trials_slow_down():
    spans = [range(3, 2000), range(2500, 2600)]
    finished = list(batch_results(Instant(lambda position: 0.001 if position < 1800 else 0.5), spans))
    assert sorted(position for result in finished for position in result.finished) == [*spans[0], *spans[1]]
    assert max(result.seconds for result in finished) <= 2 * SECONDS_A_BATCH


def test_the_trials_before_a_failure_are_kept():
    finished = []
    with pytest.raises(simtrial.RunError, match="it failed"):
        finished.extend(batch_results(Instant(lambda position: 0.01, failing=50), [range(1000)]))
    assert {position for result in finished for position in result.finished} >= set(range(50))


def test_a_process_that_may_start_no_others_works_alone(monkeypatch):
    assert usable_processes(2) == 2
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(UserWarning, match="n_jobs=1"):
        assert usable_processes(2) == 1
