"""Measure the figures of docs/background/performance.md for very many plain trials.

Run it on an idle machine.
"""

from timing import HEADINGS, PLAIN, command, row  # isort: split

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measured import Rows, main


def plain(replicates: int) -> dict:
    return PLAIN | {"replicates": replicates, "keep_events": 10}


def many_trials(replicates: int = 100_000) -> Rows:
    """Time very many trials in one process, whose peak memory is then the whole run's."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (first, peak), (again, peak_again) = (command(folder, plain(replicates)) for _ in range(2))
        sizes = [path.stat().st_size for path in (folder / "out").rglob("*") if path.is_file()]
    print(f"The trials took {first / 60:.0f} minutes")
    stored = f"{sum(sizes) / 1e6:.0f} MB in {len(sizes):,} files"
    yield HEADINGS
    yield row(
        f"{replicates:,} plain trials, with `keep_events = 10`", stored, target="under 100 MB and 2,000"
    )
    yield row("their peak memory", f"{max(peak, peak_again):.0f} MiB", target="under 500 MiB")
    yield row("the same command again", f"{again:.1f} s", target="10 s or less")


def two_workers(replicates: int = 6000) -> Rows:
    """Time two workers beside two separate runs, since two cores may share caches or execution units."""
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as threads:
        together, _ = command(Path(scratch, "together"), plain(replicates), jobs=2)
        halves = [threads.submit(command, Path(scratch, name), plain(replicates // 2)) for name in "ab"]
        apart = max(half.result()[0] for half in halves)
    yield HEADINGS
    yield row(
        f"{replicates:,} plain trials on 2 workers",
        f"{together:.0f} s",
        f"2 separate runs of half, {apart:.0f} s",
        f"{apart / together:.2f} of their speed",
        target="0.95 or more",
    )


TABLES = [two_workers, many_trials]

if __name__ == "__main__":
    main(TABLES)
