"""Keep a series of runs in one folder, each chosen in the light of those before it.

The choices depend only on the study and its seed. So a series resumes by making them again, and finding
that its earlier runs are already there.
"""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from simtrial.errors import InputError
from simtrial.report.premises import write_premises
from simtrial.results import folder as folders
from simtrial.results import manifest as manifests
from simtrial.results.advice import Advice, write_advice
from simtrial.results.stored import Results
from simtrial.running.pools import usable_processes
from simtrial.running.progress import one_bar
from simtrial.running.runner import run_study
from simtrial.study.definition import Study

FOLDER, QUESTION = "search", "question.json"


@dataclass
class Series:
    study: Study
    folder: Path
    jobs: int | None
    scheduler: str | None
    progress: bool
    scratch: tempfile.TemporaryDirectory[str] | None
    """This holds a temporary folder, if the user named none."""
    is_in_doubt: bool = False
    """The record of its question is lost, so only its runs can tell whether this is the same one."""
    count: int = 0
    last: Results | None = None

    def run(self, study: Study) -> Results:
        self.count += 1
        out = self.folder / FOLDER / f"{self.count:03}"
        if self.is_in_doubt:
            self._check_same(out, manifests.describe(study))
        self.last = run_study(study, out, self.jobs, self.scheduler, progress=self.progress, has_report=False)
        self.last.manifest["from_search"] = True
        return self.last

    def publish(self, results: Results, advice: Advice) -> None:
        """Make one run the folder's own, for `load` and `report` to find. Its manifest comes last."""
        from simtrial.report.page import write_report  # Matplotlib is slow to import.

        if self.is_in_doubt:
            self._check_same(self.folder, results.manifest)
        write_advice(self.folder, advice)
        write_premises(self.folder, self.study)
        for path in results.folder.rglob("[!.]*"):
            if path.is_file() and path.name != manifests.FILE_NAME:
                copy = self.folder / path.relative_to(results.folder)
                copy.parent.mkdir(exist_ok=True)
                folders.write_whole(copy, path.read_bytes())
        results.manifest["files"] = {
            file: Path(os.path.relpath(results.folder / way, self.folder)).as_posix()
            for file, way in results.manifest["files"].items()
        }
        folders.write_manifest(self.folder, results.manifest)
        results.folder = self.folder
        write_report(results)

    def _check_same(self, folder: Path, wanted: manifests.Manifest) -> None:
        stored = manifests.read(folder)
        if stored and (
            manifests.difference(stored, wanted)
            or stored["study"]["replicates"] != wanted["study"]["replicates"]
        ):
            raise InputError(
                f"{self.folder} has lost {FOLDER}/{QUESTION}, and its trials are not those of this study and "
                "these goals. Repeat the command that made it, or name a new folder."
            )


@contextmanager
def open_series(
    study: Study,
    asked: Mapping[str, Any],
    out: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    *,
    progress: bool,
    work: float = 1,
) -> Iterator[Series]:
    """Open a series of runs. `asked` is all that it depends on, beside the study.

    The progress bar expects this much `work`.
    """
    jobs = usable_processes(jobs)
    scratch = tempfile.TemporaryDirectory(prefix="simtrial-") if out is None else None
    folder = Path(scratch.name if scratch else str(out)).expanduser().resolve()
    replicates = study.replicates if "replicates" in study.model_fields_set else "unset"
    extent = {"replicates": replicates, "assumptions": list(study.assumptions)}
    question = {"asked": json.loads(json.dumps({**asked, **extent})), "manifest": manifests.describe(study)}
    is_in_doubt = _check_usable(folder, question)
    with folders.locked(folder):
        (folder / FOLDER).mkdir(exist_ok=True)
        record = partial(
            folders.write_whole, folder / FOLDER / QUESTION, json.dumps(question, indent=1).encode()
        )
        if not is_in_doubt:
            record()
        with one_bar(work, is_shown=progress):
            yield Series(study, folder, jobs, scheduler, progress, scratch, is_in_doubt)
        record()


def _check_usable(folder: Path, question: Mapping[str, Any]) -> bool:
    """Refuse a folder that holds anything else, and return whether it has runs but no readable question."""
    has_runs = any((folder / FOLDER).glob(f"*/{manifests.FILE_NAME}"))
    try:
        stored = json.loads((folder / FOLDER / QUESTION).read_bytes())
    except (OSError, ValueError):
        stored = None
    if not (isinstance(stored, dict) and set(stored) >= set(question)):
        if has_runs or (folder / FOLDER / QUESTION).is_file():
            return has_runs or bool(manifests.read(folder))
        if manifests.read(folder):
            raise InputError(
                f"{folder} holds the results of a run, or of a search whose folder `{FOLDER}` is gone. "
                "Name a new or empty folder."
            )
        if [path.name for path in islice(folder.rglob("[!.]*"), 2)] != [FOLDER]:
            folders.check_usable(folder, question["manifest"])
        return False
    if not has_runs:
        return False
    if reason := manifests.difference(stored["manifest"], question["manifest"]):
        raise InputError(f"{folder} holds a different study: {reason}. Name a new folder.")
    for key, value in question["asked"].items():
        if (before := stored["asked"].get(key)) != value:
            raise InputError(
                f"{folder} holds the answer to another question: it has {key} = {before}, and this one "
                f"{value}. Name a new folder."
            )
    return False
