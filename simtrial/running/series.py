"""Keep a series of runs in one folder, each chosen in the light of those before it.

The choices depend only on the study and its seed. So a series resumes by making them again, and finding
that its earlier runs are already there.
"""

import json
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simtrial.errors import InputError, printable
from simtrial.results import folder as folders
from simtrial.results import manifest as manifests
from simtrial.results.stored import Results
from simtrial.running.pools import usable_processes
from simtrial.running.runner import run_study
from simtrial.study.definition import Study, plans_of

FOLDER, QUESTION = "search", "question.json"


@dataclass
class Series:
    folder: Path
    jobs: int | None
    scheduler: str | None
    progress: bool
    scratch: tempfile.TemporaryDirectory[str] | None
    """This holds a temporary folder, if the user named none."""
    count: int = 0
    last: Results | None = None

    def run(self, study: Study) -> Results:
        self.count += 1
        out = self.folder / FOLDER / f"{self.count:03}"
        if self.progress:
            print(f"Run {self.count}: {_contents(study)}", file=sys.stderr)
        self.last = run_study(study, out, self.jobs, self.scheduler, progress=self.progress, has_report=False)
        return self.last

    def publish(self, results: Results) -> None:
        """Make one run the folder's own, for `load` and `report` to find. Its manifest comes last."""
        from simtrial.report.page import write_report  # Matplotlib is slow to import.

        files = [path for path in results.folder.rglob("[!.]*") if path.is_file()]
        for path in sorted(files, key=lambda each: each.name == manifests.FILE_NAME):
            copy = self.folder / path.relative_to(results.folder)
            copy.parent.mkdir(exist_ok=True)
            folders.write_whole(copy, path.read_bytes())
        results.folder = self.folder
        write_report(results)


@contextmanager
def open_series(
    study: Study,
    asked: Mapping[str, Any],
    out: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    *,
    progress: bool,
) -> Iterator[Series]:
    """Open a series of runs. `asked` is all that it depends on, beside the study."""
    jobs = usable_processes(jobs)
    scratch = tempfile.TemporaryDirectory(prefix="simtrial-") if out is None else None
    folder = Path(scratch.name if scratch else str(out)).expanduser().resolve()
    extent = {"replicates": study.replicates, "assumptions": list(study.assumptions)}
    question = {"asked": json.loads(json.dumps({**asked, **extent})), "manifest": manifests.describe(study)}
    _check_usable(folder, question)
    with folders.locked(folder):
        (folder / FOLDER).mkdir(exist_ok=True)
        folders.write_whole(folder / FOLDER / QUESTION, json.dumps(question, indent=1).encode())
        yield Series(folder, jobs, scheduler, progress, scratch)


def _contents(study: Study) -> str:
    plans = plans_of(study)
    policies = dict.fromkeys(name for plan in plans for name in plan.study.policies)
    sizes = [plan.setting.patients for plan in plans]
    span = " to ".join(dict.fromkeys(f"{size:,}" for size in (min(sizes), max(sizes))))
    return printable(f"{', '.join(policies)}, with {span} patients")


def _check_usable(folder: Path, question: Mapping[str, Any]) -> None:
    try:
        stored = json.loads((folder / FOLDER / QUESTION).read_bytes())
    except (OSError, ValueError):
        if manifests.read(folder):
            raise InputError(f"{folder} holds the results of a run. Name a new or empty folder.") from None
        folders.check_usable(folder, question["manifest"])
        return
    if not any((folder / FOLDER).glob("*/manifest.json")):
        return
    if reason := manifests.difference(stored["manifest"], question["manifest"]):
        raise InputError(f"{folder} holds a different study: {reason}. Name a new folder.")
    for key, value in question["asked"].items():
        if (before := stored["asked"].get(key)) != value:
            raise InputError(
                f"{folder} holds the answer to another question: it has {key} = {before}, and this one "
                f"{value}. Name a new folder."
            )
