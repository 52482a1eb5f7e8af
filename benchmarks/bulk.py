"""Measure the figures of docs/background/performance.md for very many plain trials.

Run it on an idle machine.
"""

from timing import HEADINGS, PLAIN, command, row  # isort: split

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measured import Rows, main


def plain(replicates: int) -> dict:
    return PLAIN | {"replicates": replicates, "keep_events": 10}


def fast(replicates: int) -> dict:
    """Return trials that run by arrays, as those of a search for power do."""
    keys = {"operations": {"outcome_delay": 30}, "analysis": {"adjust": "all"}, "rule": False}
    return PLAIN | keys | {"replicates": replicates, "keep_events": 0}


def many_trials(replicates: int = 100_000, study: Callable[[int], dict] = plain) -> Rows:
    """Time very many trials in one process, whose peak memory is then the whole run's."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (first, peak), (again, peak_again) = (command(folder, study(replicates)) for _ in range(2))
        sizes = [path.stat().st_size for path in (folder / "out").rglob("*") if path.is_file()]
    print(f"The trials took {first / 60:.0f} minutes")
    stored = f"{sum(sizes) / 1e6:.0f} MB in {len(sizes):,} files"
    yield HEADINGS
    measure = f"{replicates:,} {study.__name__} trials, with `keep_events = {study(1)['keep_events']}`"
    yield row(measure, stored, target="under 100 MB and 2,000")
    yield row("their peak memory", f"{max(peak, peak_again):.0f} MiB", target="under 500 MiB")
    yield row("the same command again", f"{again:.1f} s", target="10 s or less")


def two_workers(replicates: int = 6000, study: Callable[[int], dict] = plain) -> Rows:
    """Time two workers beside two separate runs, since two cores may share caches or execution units."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as threads:
        together, _ = command(Path(scratch, "together"), study(replicates), jobs=2)
        halves = [threads.submit(command, Path(scratch, name), study(replicates // 2)) for name in "ab"]
        apart = max(half.result()[0] for half in halves)
    yield HEADINGS
    yield row(
        f"{replicates:,} {study.__name__} trials on 2 workers",
        f"{together:.0f} s",
        f"2 separate runs of half, {apart:.0f} s",
        f"{apart / together:.2f} of their speed",
        target="0.95 or more",
    )


def two_fast_workers(replicates: int = 40_000) -> Rows:
    return two_workers(replicates, fast)


def many_fast_trials(replicates: int = 100_000) -> Rows:
    return many_trials(replicates, fast)


TABLES = [two_workers, many_trials]

if __name__ == "__main__":
    main(TABLES, [two_fast_workers, many_fast_trials])
