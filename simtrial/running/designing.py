"""Carry out `design` from end to end: its refusals, its runs, and what it leaves in the folder."""

import json
import weakref
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import pandas as pd

from simtrial.errors import InputError, suggest
from simtrial.parsing.calendar import parse_days
from simtrial.planning.choosing import OBJECTIVES, Objective, choose, rows_of
from simtrial.planning.framing import framed
from simtrial.planning.goals import Demands, Row, demands_from
from simtrial.planning.obstacles import check_claim
from simtrial.protocol.messages import about
from simtrial.report.advising.sentences import word_choice
from simtrial.results.advice import Advice
from simtrial.results.folder import write_whole
from simtrial.results.stored import Results
from simtrial.running.progress import expected_work
from simtrial.running.protocols import ProtocolWriter
from simtrial.running.series import open_series
from simtrial.study.definition import Study, plans_of


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """This is what `design` returns. docs/guides/planning.md explains every key of its rows."""

    rows: list[Row]
    """One for each policy and variant, as `--json` prints them."""
    advice: Advice
    results: Results
    """The trials that confirmed the recommended design, or else the one that came nearest."""
    demands: Demands
    """The goals that were set."""

    @property
    def recommended(self) -> Row | None:
        return next((row for row in self.rows if row["recommended"]), None)

    @property
    def summary(self) -> pd.DataFrame:
        """Return the rows as a table, without their figures under each assumption."""
        return pd.DataFrame(self.rows).drop(columns="assumptions")

    def __repr__(self) -> str:
        from simtrial.report.screen import answer  # Matplotlib is slow to import.

        return answer(self.advice, self.advice.table, [], is_full=True)


def design(
    study: Study,
    out: str | Path | None = None,
    *,
    epsilon: float | None = None,
    alpha: float = 0.2,
    assurance: float | None = None,
    power: float | None = None,
    claim: str | None = None,
    within: float | str | None = None,
    minimize: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Design:
    """Find the policy, variant and size that meet the goals under each of the study's assumptions.

    A share `assurance` of trials (or 1 − `alpha`) must keep regret within `epsilon`, and end `within` that
    time. A share `power` must make the `claim`: "any" (the default), an arm's name, "subgroup", "all",
    "differs", "rule" or "gain". `minimize` is "cost" (the default, if anything has a price), "patients",
    "enrolled" or "days". The other arguments are as for `run`.
    """
    if not isinstance(study, Study):
        raise InputError("design needs a Study. Make one with Study.from_file(path) or Study(...).")
    with about("--within"):
        days = None if within is None else parse_days(within)
    demands = demands_from(
        epsilon=epsilon, alpha=alpha, assurance=assurance, power=power, claim=claim, within=days
    )
    objective = _objective(study, minimize)
    if not all(plan.source.knows_truth for plan in plans_of(study)):
        raise InputError('a replay has no new patients and no known truth. Use the population kind "fitted".')
    if power is not None:
        check_claim(study, claim)
    study, remarks = framed(study, demands)
    asked = asdict(demands) | {"minimize": objective.figure}
    work = expected_work(study, demands, is_a_race=True, has_protocol=out is not None)
    with open_series(study, asked, out, jobs, scheduler, progress=progress, work=work) as series:
        choice = choose(study, demands, objective, series.run)
        choice = replace(choice, remarks=[*choice.remarks, *remarks])
        rows = rows_of(choice, study.assumptions)
        found = Design(rows, word_choice(choice), choice.nearest.results, demands)
        if series.scratch:
            weakref.finalize(found.results, series.scratch.cleanup)
        else:
            ProtocolWriter(series.folder, series.jobs, scheduler, progress).for_design(study, choice.best)
            series.publish(found.results, found.advice)
            write_whole(series.folder / "design.json", json.dumps(found.rows, indent=1).encode())
    return found


def _objective(study: Study, figure: str | None) -> Objective:
    has_prices = any(plan.has_prices for plan in plans_of(study))
    if figure == "cost" and not has_prices:
        raise InputError(
            "--minimize cost: nothing has a price. Add a [costs] table, or minimize patients or days."
        )
    if figure not in (None, *OBJECTIVES):
        raise InputError(f"--minimize {figure}: there is no such figure. {suggest(str(figure), OBJECTIVES)}")
    return Objective(figure or ("cost" if has_prices else "patients"))
