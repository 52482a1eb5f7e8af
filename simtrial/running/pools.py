"""Run batches in this process, on this machine's cores, or on a Dask cluster."""

import math
import os
import signal
import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import joblib
from joblib.externals import loky

from simtrial.errors import InputError, RunError
from simtrial.results.folder import RESUME
from simtrial.running.shipping import Parcel
from simtrial.running.worker import BatchResult, Job, attempt

SECONDS_TO_CONNECT = 15
SECONDS_IDLE = 300
# One to work on, and one that waits so that the worker need not.
BATCHES_A_WORKER = 2
# Dask gives up on a task once it has lost a few workers that held it, whether or not it was to blame.
MOST_RESUBMISSIONS = 3
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Pool:
    """This pool runs batches in this process. Subclasses run them elsewhere, and can fail in other ways."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def slots(self) -> int:
        """Return how many batches may be in flight."""
        return 1

    def submit(self, span: range, seconds: float) -> Future[BatchResult]:
        future: Future[BatchResult] = Future()
        future.set_result(attempt(self._job, span, seconds))
        return future

    def result(self, future: Future[BatchResult], span: range) -> BatchResult:
        return future.result()


class Cores(Pool):
    def __init__(self, parcel: Parcel[Job], workers: int) -> None:
        self._parcel, self._workers = parcel, workers
        self._here = Path.cwd(), tuple(sys.path), frozenset((os.environ | _ONE_THREAD).items())
        try:
            _processes(workers, os.getpid()).submit(int)
        except loky.BrokenProcessPool:  # One died between runs.
            _processes.cache_clear()
        self._executor = _processes(workers, os.getpid())

    def slots(self) -> int:
        return BATCHES_A_WORKER * self._workers

    def submit(self, span: range, seconds: float) -> Future[BatchResult]:
        future: Future[BatchResult] = self._executor.submit(
            _attempt_as, self._here, self._parcel, span, seconds
        )
        return future

    def kill(self) -> None:
        _processes.cache_clear()
        self._executor.shutdown(kill_workers=True)


class Cluster(Pool):
    def __init__(self, parcel: Parcel[Job], client: Any) -> None:
        self._parcel, self._client, self._executor = parcel, client, client.get_executor(pure=False)
        self._held: Any = None
        self._losses: Counter[int] = Counter()
        self._staffed_at = time.monotonic()

    def slots(self) -> int:
        try:
            threads = int(sum(self._client.nthreads().values()))
        except Exception as error:
            raise RunError(f"the cluster's scheduler has stopped answering ({error}). {RESUME}") from None
        if threads:
            self._staffed_at = time.monotonic()
        elif time.monotonic() - self._staffed_at > SECONDS_TO_CONNECT:
            warnings.warn("the cluster has no workers. The run waits until you start one.", stacklevel=1)
            self._staffed_at = math.inf
        return BATCHES_A_WORKER * max(threads, 1)

    def submit(self, span: range, seconds: float) -> Future[BatchResult]:
        # As a task, not scattered data, the parcel survives the loss of every worker that holds it.
        if self._held is None or self._held.status == "error":
            self._held = self._client.submit(_unchanged, self._parcel, pure=False)
        future: Future[BatchResult] = self._executor.submit(_attempt, self._held, span, seconds)
        return future

    def result(self, future: Future[BatchResult], span: range) -> BatchResult:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            self._losses.update(span)
            is_to_blame = max(self._losses[position] for position in span) > MOST_RESUBMISSIONS
            failure = (
                "a trial keeps killing the cluster's workers, perhaps for lack of memory. Give them more."
            )
            return BatchResult(span[:0], {}, failure=failure if is_to_blame else None)
        except Exception as error:
            cause = str(error) if isinstance(error, RunError) else repr(error)
            return BatchResult(span[:0], {}, failure=f"the cluster could not run a trial: {cause}")


def usable_processes(jobs: int | None) -> int:
    """Count the processes to use: all cores by default, but 1 where no child may be started."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}. Give 1 or more.")
    with joblib.parallel_config("loky"):
        return int(joblib.effective_n_jobs(jobs or -1))


@contextmanager
def open_pool(job: Job, workers: int, scheduler: str | None) -> Iterator[Pool]:
    """Open the pool for a job, making every refusal before any trial runs."""
    studies = [plan.study for plan in job.plans]
    if scheduler is not None:
        parcel = Parcel(job, studies)
        with _connect(scheduler) as client:
            yield Cluster(parcel, client)
        return
    try:
        cores = Cores(Parcel(job, studies), workers) if workers > 1 else None
    except InputError as error:
        warnings.warn(f"{error} Until then, it runs in one process.", stacklevel=1)
        cores = None
    if cores is None:
        yield Pool(job)
        return
    try:
        yield cores
    except BaseException as error:
        cores.kill()
        if isinstance(error, loky.BrokenProcessPool):
            raise RunError(
                f"a worker process died, perhaps for lack of memory: try fewer jobs. {error}"
            ) from None
        raise


def _attempt(parcel: Parcel[Job], span: range, seconds: float) -> BatchResult:
    return attempt(parcel.open(), span, seconds)


def _attempt_as(here: tuple[Any, ...], parcel: Parcel[Job], span: range, seconds: float) -> BatchResult:
    _adopt(*here)
    return _attempt(parcel, span, seconds)


@lru_cache(maxsize=1)
def _adopt(folder: Path, import_path: tuple[str, ...], environment: frozenset[tuple[str, str]]) -> None:
    """Give a worker this run's folder, import path and environment, since it may outlast an earlier run."""
    os.chdir(folder)
    sys.path[:] = import_path
    for name in os.environ.keys() - dict(environment).keys():
        del os.environ[name]
    os.environ.update(environment.difference(os.environ.items()))


@lru_cache(maxsize=1)
def _processes(workers: int, parent: int) -> Any:
    """Return worker processes, which are kept between runs because each takes seconds to start."""
    return loky.ProcessPoolExecutor(
        workers, timeout=SECONDS_IDLE, initializer=_serve, initargs=(parent,), env=_ONE_THREAD
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and do not outlive it if it is killed."""
    with suppress(OSError):  # On Windows, a program without a console has neither.
        os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a cluster needs Dask. Install simtrial with its extra: pip install ".[cluster]"'
        ) from None
    try:
        return Client(scheduler, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {scheduler!r} ({error}). Give its address, as in tcp://HOST:8786."
        ) from None


def _unchanged(parcel: Parcel[Job]) -> Parcel[Job]:
    return parcel
