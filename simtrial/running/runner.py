"""Carry out a run from end to end: its refusals, and then its trials, its tables and its report."""

import tempfile
import warnings
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path

from simtrial.errors import InputError
from simtrial.report.premises import write_premises
from simtrial.results import folder as folders
from simtrial.results import manifest as manifests
from simtrial.results.order import Order
from simtrial.results.repeating import covariate_types
from simtrial.results.stored import Results
from simtrial.running import dispatch, forecast
from simtrial.running.pools import open_pool, usable_processes
from simtrial.running.tables import write_tables
from simtrial.running.worker import Job
from simtrial.study.definition import Study, plans_of


def run(
    study: Study,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run every trial of a study, on `jobs` processes (default: all cores) or a Dask `scheduler`.

    Results go to the folder `out`, where an earlier run of the same study is resumed or extended.
    Without `out`, they last as long as the object returned, and no report is written.
    """
    if not isinstance(study, Study):
        raise InputError("run needs a Study. Make one with Study.from_file(path) or Study(...).")
    return run_study(study, out, jobs, scheduler, progress=progress)


def run_study(
    study: Study,
    out: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    *,
    progress: bool,
    announce: Callable[[], None] = lambda: None,
    files: Mapping[str, str] | None = None,
    has_report: bool = True,
) -> Results:
    """Run a study, calling `announce` once nothing is left to refuse. `files` go beside the results."""
    plans, manifest = plans_of(study), manifests.describe(study)
    order = Order(manifest)
    workers = min(usable_processes(jobs), order.total)
    forecast.refuse_the_impossible(plans, order.total, is_local=scheduler is None)
    scratch = tempfile.TemporaryDirectory(prefix="simtrial-") if out is None else None
    folder = Path(scratch.name if scratch else str(out)).expanduser().resolve()
    manifest["files"] = manifests.files_of(study, folder)
    folders.check_usable(folder, manifest)
    job = Job(plans, order, manifests.identity(manifest), covariate_types(manifest))
    with open_pool(job, workers, scheduler) as pool, folders.locked(folder):
        folders.check_usable(folder, manifest)  # Another run may have got there first.
        stored = folders.usable_batches(folder, manifest)
        dispatch.check_stored(folder, stored, order, pool)
        announce()
        for warning in forecast.slow_run_warnings(plans, workers):
            warnings.warn(warning, stacklevel=3)
        folders.reopen(folder, manifest, stored)
        for name, text in (files or {}).items():
            folders.write_whole(folder / name, text.encode())
        stored += dispatch.run_missing(folder, stored, job, pool, progress)
        results = write_tables(folder, manifest, study, stored)
        if scratch:
            weakref.finalize(results, scratch.cleanup)
        elif has_report:
            from simtrial.report.page import write_report  # Matplotlib is slow to import.

            write_premises(folder, study)
            write_report(results)
    return results
