"""`simtrial size`."""

from __future__ import annotations

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from simtrial.cli.design import Alpha, Claim, Power
from simtrial.cli.stored import rewrite_report
from simtrial.cli.studies import interruptible, read_study, tell_accounts
from simtrial.cli.terminal import (
    AsJson,
    Full,
    Jobs,
    Replicates,
    Scheduler,
    Seed,
    Settings,
    items,
    print_json,
    tell,
    tell_report,
)
from simtrial.errors import InputError

if TYPE_CHECKING:
    from simtrial.planning.goals import Goal, Row
    from simtrial.study.definition import Study


def size(
    epsilon: Annotated[
        str | None, Option(metavar="E,F", help="The regret to stay within, in outcome units.")
    ] = None,
    study: Annotated[
        str | None,
        Argument(metavar="[STUDY]", help="A study to simulate. Without one, the bound alone is used."),
    ] = None,
    assurance: Annotated[
        float | None, Option(metavar="P", help="The share of trials that must meet --epsilon. Default: 0.8.")
    ] = None,
    alpha: Alpha = 0.2,
    dimension: Annotated[
        float | None, Option(metavar="D", help="The covariates' dimension. For a table, their number.")
    ] = None,
    gamma: Annotated[
        str | None, Option(metavar="G,H", help="Margin exponents, from 0 to the dimension.")
    ] = None,
    pilot_size: Annotated[
        int | None, Option(metavar="N", help="Patients in the pilot trials. For a table, the study's.")
    ] = None,
    pilot_gap: Annotated[float | None, Option(metavar="GAP", help="The pilot trials' gap in value.")] = None,
    rho: Annotated[
        float | None, Option(metavar="R", help="The relative gain on standard care to detect.")
    ] = None,
    standard_value: Annotated[
        float | None, Option(metavar="V", help="The mean outcome of standard care.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the trials here, with a report and protocol.md.")
    ] = None,
    replicates: Replicates = None,
    seed: Seed = None,
    jobs: Jobs = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    power: Power = None,
    claim: Claim = None,
    full: Full = False,
) -> None:
    """Find how many patients a trial needs."""
    from simtrial.planning.goals import Goal, Target, demands_from, refuse
    from simtrial.planning.obstacles import check_claim
    from simtrial.planning.pilot import sizes_from_gap
    from simtrial.report.advising.sizes import advice_on_sizes, word_remarks
    from simtrial.report.screen import answer
    from simtrial.results.text import paragraph
    from simtrial.study.definition import plans_of

    _check_numbers(rho, standard_value, dimension=dimension, pilot_size=pilot_size, pilot_gap=pilot_gap)
    gain = math.inf if rho is None or standard_value is None else abs(rho * standard_value)
    epsilons = [] if epsilon is None else _numbers("epsilon", epsilon, zero=False)
    targets = [Target(each, min(each, gain)) for each in epsilons]
    demands = demands_from(
        epsilon=min(epsilons, default=None), alpha=alpha, assurance=assurance, power=power, claim=claim
    )
    if not targets:
        refuse("needs --epsilon", rho=rho)
    gammas = _numbers("gamma", gamma, zero=True) if gamma else None
    goal = Goal(
        targets, demands.alpha, replicates, dimension, gammas, pilot_size, pilot_gap, power, demands.claim
    )
    chosen = None
    if study is None:
        refuse("needs a STUDY", out=out, replicates=replicates, seed=seed, set=settings, scheduler=scheduler)
        refuse("needs a STUDY", power=power)
        rows, notes = word_remarks(sizes_from_gap(goal), [])
    else:
        chosen = read_study(study, settings, replicates, seed)
        if power is not None:
            check_claim(chosen, claim)
        tell_accounts(chosen, is_full=full)
        with interruptible(out):
            rows, notes = _simulated(chosen, goal, out, jobs, scheduler)
    if as_json:
        print_json(rows)
        for note in notes:
            tell(paragraph(f"Note: {note}"))
    else:
        advice = advice_on_sizes(rows, goal, notes, chosen)
        accounts = [plan.account for plan in plans_of(chosen) if plan.account] if chosen else []
        doubts = dict.fromkeys(text for each in accounts for text in each.warnings)
        print(f"\n{answer(advice, advice.table, [*doubts], is_full=full)}")
    if out:
        tell_report(out.expanduser().resolve())


def _simulated(
    study: Study, goal: Goal, out: Path | None, jobs: int | None, scheduler: str | None
) -> tuple[list[Row], list[str]]:
    """The folder's report opens with the sizes, in place of the choice that a run's would make."""
    from simtrial.planning import sizing
    from simtrial.planning.framing import framed
    from simtrial.report.advising.sizes import advice_on_sizes, word_remarks
    from simtrial.report.premises import write_premises
    from simtrial.results.advice import write_advice
    from simtrial.running.progress import expected_work, one_bar, work_of_a_run
    from simtrial.running.protocols import ProtocolWriter
    from simtrial.running.runner import run_study
    from simtrial.running.series import open_series

    demands = goal.demands(max(goal.targets, default=None))
    study, framing = framed(study, demands)

    def answer(found: sizing.Sizes) -> tuple[list[Row], list[str]]:
        if out:
            ProtocolWriter(out.expanduser(), jobs, scheduler, progress=True).for_sizes(study, goal, found)
        return word_remarks(found.rows, [*found.remarks, *framing])

    if not sizing.needs_search(study, goal):
        run = partial(run_study, out=out, jobs=jobs, scheduler=scheduler, progress=True, has_report=False)
        with one_bar(work_of_a_run(study, has_protocol=bool(out)), is_shown=True):
            rows, notes = answer(sizing.sizes(study, goal, run))
        if out:
            write_advice(out.expanduser(), advice_on_sizes(rows, goal, notes, study))
            write_premises(out.expanduser(), study)
            rewrite_report(out)
        return rows, notes
    asked = {"targets": goal.targets, "alpha": goal.alpha, "power": goal.power, "claim": goal.claim}
    work = expected_work(study, demands, is_a_race=False, has_protocol=bool(out)) * max(len(goal.targets), 1)
    with open_series(study, asked, out, jobs, scheduler, progress=True, work=work) as series:
        rows, notes = answer(found := sizing.sizes(study, goal, series.run))
        if out and (shown := found.design.results if found.design else series.last):
            series.publish(shown, advice_on_sizes(rows, goal, notes, study))
    return rows, notes


def _numbers(option: str, text: str, *, zero: bool) -> list[float]:
    try:
        numbers = [float(item) for item in items(text)]
    except ValueError:
        numbers = []
    if not numbers or not all(0 < number < math.inf or (zero and number == 0) for number in numbers):
        raise InputError(
            f"--{option} {text}: give {'non-negative' if zero else 'positive'} numbers, as in 0.5,1"
        )
    return numbers


def _check_numbers(rho: float | None, standard_value: float | None, **positive: float | None) -> None:
    if (rho is None) != (standard_value is None):
        raise InputError("--rho and --standard-value go together. Give both, or neither.")
    for name, number in (
        positive | {"rho": rho, "standard_value": standard_value and abs(standard_value)}
    ).items():
        if number is not None and not 1e-100 < number < 1e100:
            raise InputError(f"--{name.replace('_', '-')} {number:g}: give a positive number.")
