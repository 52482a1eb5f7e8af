"""Define the commands `simtrial run` and `simtrial replay`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from simtrial.cli import data_options as options
from simtrial.cli.terminal import (
    AsJson,
    Full,
    Jobs,
    Replicates,
    Scheduler,
    Seed,
    Settings,
    changes_from,
    print_json,
    quiet_output,
    tell,
    tell_report,
)

if TYPE_CHECKING:
    from simtrial.results.stored import Results
    from simtrial.study.definition import Study

Out = Annotated[
    Path, Option(metavar="DIR", help="The folder for the results. An unfinished run there resumes.")
]

REPLAY_ROUNDS = 20
REPLAY_POLICIES = {
    "everyone": {"kind": "everyone", "estimator": "joint-gp"},
    "frugal": {"kind": "frugal", "estimator": "joint-gp"},
    "regression": {"kind": "everyone", "estimator": "glm"},
}


def run(
    out: Out,
    study: Annotated[
        str, Argument(metavar="[STUDY]", help="A TOML file, or a bundled study's name.")
    ] = "demo",
    replicates: Replicates = None,
    seed: Seed = None,
    jobs: Jobs = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    full: Full = False,
) -> None:
    """Run a study and compare its policies."""
    chosen = read_study(study, settings, replicates, seed)
    _show(announce_and_run(chosen, out, jobs, scheduler, is_full=full), as_json, full)


def replay(
    data: Annotated[Path, Argument(metavar="DATA", help="A finished trial's file.")],
    arm: Annotated[str, options.ARM],
    outcome: Annotated[str, options.OUTCOME],
    covariates: Annotated[str, options.COVARIATES],
    out: Out,
    better: Annotated[str, options.BETTER] = "higher",
    arms: options.Arms = None,
    event: options.Event = None,
    missing: options.Missing = None,
    patients: options.Patients = None,
    replicates: Replicates = None,
    seed: Seed = None,
    jobs: Jobs = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    id: options.Id = None,
    rows: options.Rows = None,
    visits: options.Visits = None,
    visit: options.Visit = None,
    strata: options.Strata = None,
    status: options.Status = None,
    horizon: options.Horizon = None,
    per: options.Per = None,
    start: options.Start = None,
    blank: options.Blank = None,
    exposure: options.Exposure = None,
    outcome_type: options.OutcomeType = None,
    levels: options.Levels = None,
    utilities: options.Utilities = None,
    full: Full = False,
) -> None:
    """Replay a finished trial as an active one."""
    import tomli_w

    from simtrial.study.definition import Study, plans_of
    from simtrial.study.editing import changed

    population = options.data_keys(
        kind="table",
        file=str(data.resolve()),
        arm=arm,
        outcome=outcome,
        better=better,
        covariates=covariates,
        arms=arms,
        event=event,
        missing=missing,
        id=id,
        rows=rows,
        visits=visits,
        visit=visit,
        strata=strata,
        status=status,
        horizon=horizon,
        per=per,
        start=start,
        blank=blank,
        exposure=exposure,
        outcome_type=outcome_type,
        levels=levels,
        utilities=utilities,
    )
    table: dict[str, Any] = {
        "seed": 1,
        "replicates": REPLAY_ROUNDS,
        "population": population,
        "policies": REPLAY_POLICIES,
    }
    table = changed(table, changes_from(settings, replicates=replicates, seed=seed, patients=patients))
    with quiet_output():
        study = Study(**table)
        budget = min(plan.setting.patients for plan in plans_of(study))
        defaults = {"patients": budget, "checkpoints": [n for n in (budget // 2, 3 * budget // 4) if n]}
        study = study.replace(
            {key: value for key, value in defaults.items() if key not in {*table, *study.grid}}
        )
    text = tomli_w.dumps(defaults | table)
    files = {} if _was_edited(out.expanduser() / "study.toml", text) else {"study.toml": text}
    results = announce_and_run(study, out, jobs, scheduler, files, is_full=full)
    if not files:
        tell("Warning: study.toml there has been edited. It is kept, and is not the study that ran.")
    _show(results, as_json, full)


def _was_edited(path: Path, text: str) -> bool:
    """Say whether a study file differs from `text` in more than its number of replicates."""
    try:
        stored = path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return False
    return len({re.sub(r"(?m)^replicates = \d+$", "", each) for each in (stored, text)}) > 1


def read_study(name: str, settings: list[str] | None, replicates: int | None, seed: int | None) -> Study:
    from simtrial.study.definition import Study

    with quiet_output():
        return Study.from_file(name, changes_from(settings, replicates=replicates, seed=seed))


def announce_and_run(
    study: Study,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    files: dict[str, str] | None = None,
    *,
    is_full: bool = False,
) -> Results:
    from simtrial.running.runner import run_study

    announce = partial(tell_accounts, study, is_full=is_full)
    with interruptible(out):
        return run_study(study, out, jobs, scheduler, progress=True, announce=announce, files=files)


@contextmanager
def interruptible(out: Path | None) -> Iterator[None]:
    from simtrial.results.folder import RESUME

    try:
        with quiet_output():
            yield
    except KeyboardInterrupt:
        tell(f"\nsimtrial: interrupted. {RESUME if out else ''}")
        raise SystemExit(130) from None


def tell_accounts(study: Study, *, is_full: bool = True) -> None:
    """Say how the data were read. Only the full account has tables."""
    from dataclasses import asdict

    from simtrial.results.text import account_text
    from simtrial.study.definition import plans_of

    left_out: dict[str, Any] = {} if is_full else {"tables": {}}
    accounts = (account_text(asdict(plan.account) | left_out) for plan in plans_of(study) if plan.account)
    # Variants often differ in one table or sentence, and the rest need not be read twice.
    for section in dict.fromkeys(section for text in accounts for section in text.split("\n\n")):
        tell(section + "\n")


def _show(results: Results, as_json: bool, is_full: bool) -> None:
    if as_json:
        print_json(results.summary.to_dict("records"))
        for note in results.notes:
            tell(f"Note: {note}")
    else:
        from simtrial.report.screen import answer_on

        print(f"\n{answer_on(results, is_full=is_full)}")
    tell_report(results.folder)
