"""Run the trials that a protocol's sample-size section needs, and write the section into a folder."""

from dataclasses import dataclass
from pathlib import Path

from simtrial.planning.candidates import candidates_in
from simtrial.planning.confirming import ConfirmedDesign
from simtrial.planning.goals import Goal, Target
from simtrial.planning.justification import justify
from simtrial.planning.search import FEWEST_TRIALS, Search
from simtrial.planning.sizing import Sizes, leading
from simtrial.report.protocol.section import protocol_of, without_a_size
from simtrial.results import manifest as manifests
from simtrial.results.protocol import write_protocol
from simtrial.results.stored import Results
from simtrial.running.runner import run_study
from simtrial.study.definition import Study, plans_of

FOLDER = "protocol-trials"


@dataclass(frozen=True)
class ProtocolWriter:
    folder: Path
    jobs: int | None
    scheduler: str | None
    progress: bool

    def for_design(self, study: Study, design: ConfirmedDesign | None) -> None:
        case = design and justify(design.search, design.patients, self._run, confirmation=design.results)
        write_protocol(self.folder, protocol_of(case) if case else without_a_size(study))

    def for_sizes(self, study: Study, goal: Goal, sizes: Sizes) -> None:
        if not plans_of(study)[0].source.knows_truth:
            return  # A table has no new patients, so no design can be simulated.
        if sizes.design or not (row := leading(sizes.rows)):
            self.for_design(study, sizes.design)
            return
        candidate = next(
            each
            for each in candidates_in(study, ())
            if each.policy == row["policy"] and row["variant"] in each.variants
        )
        search = Search(candidate, goal.demands(Target(row["epsilon"], row["target"])))
        # Sizes from checkpoints are cheap, so their check must not cost a whole search.
        count = max(study.replicates, FEWEST_TRIALS)
        # A checkpoint may be smaller than any whole trial that the design allows.
        case = justify(search, max(row["patients"], candidate.smallest), self._run, count=count)
        write_protocol(self.folder, protocol_of(case))

    def _run(self, study: Study) -> Results:
        # Named by its contents, a run resumes, and one folder can answer several questions.
        out = self.folder / FOLDER / f"{manifests.describe(study)['fingerprint'][:12]}-{study.replicates}"
        return run_study(study, out, self.jobs, self.scheduler, progress=self.progress, has_report=False)
