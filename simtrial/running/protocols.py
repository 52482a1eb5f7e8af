"""Run the trials that a protocol's sample-size section needs, and write it into a folder."""

import sys
from pathlib import Path

from simtrial.planning.justification import justify
from simtrial.planning.search import Search
from simtrial.report.protocol.section import protocol_of
from simtrial.results import manifest as manifests
from simtrial.results.protocol import write_protocol
from simtrial.results.stored import Results
from simtrial.running.runner import run_study
from simtrial.running.series import FOLDER, contents
from simtrial.study.definition import Study


def simulate_protocol(
    search: Search,
    patients: int,
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    *,
    progress: bool,
    confirmation: Results | None = None,
    count: int | None = None,
) -> None:
    def run(study: Study) -> Results:
        # Named by its contents, a run resumes, and one folder can answer several questions.
        name = f"protocol-{manifests.describe(study)['fingerprint'][:12]}-{study.replicates}"
        if progress:
            print(f"For the protocol: {contents(study)}", file=sys.stderr)
        return run_study(study, folder / FOLDER / name, jobs, scheduler, progress=progress, has_report=False)

    write_protocol(
        folder, protocol_of(justify(search, patients, run, confirmation=confirmation, count=count))
    )
