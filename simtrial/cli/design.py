"""`simtrial design`."""

from typing import Annotated

from typer import Argument, Option

from simtrial.cli.studies import Out, interruptible, read_study, tell_accounts
from simtrial.cli.terminal import (
    AsJson,
    Full,
    Jobs,
    Replicates,
    Scheduler,
    Seed,
    Settings,
    print_json,
    tell,
    tell_report,
)

Power = Annotated[float | None, Option(metavar="P", help="The share of trials that must make the claim.")]
Claim = Annotated[
    str | None,
    Option(
        metavar="NAME", help="For --power: any (the default), an arm, subgroup, all, differs, rule or gain."
    ),
]
Alpha = Annotated[float, Option(metavar="A", help="1 − --assurance. A test's level is analysis.alpha.")]


def design(
    study: Annotated[str, Argument(metavar="STUDY", help="A TOML file, or a bundled study's name.")],
    out: Out,
    epsilon: Annotated[
        float | None, Option(metavar="E", help="The regret to stay within, in outcome units.")
    ] = None,
    assurance: Annotated[
        float | None,
        Option(metavar="P", help="The share of trials that must meet --epsilon, and --within. Default: 0.8."),
    ] = None,
    alpha: Alpha = 0.2,
    power: Power = None,
    claim: Claim = None,
    within: Annotated[
        str | None, Option(metavar="TIME", help='The deadline, follow-up included, such as "3 years".')
    ] = None,
    minimize: Annotated[
        str | None,
        Option(metavar="WHAT", help="cost, patients, enrolled or days. Default: cost, if there are prices."),
    ] = None,
    replicates: Replicates = None,
    seed: Seed = None,
    jobs: Jobs = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    full: Full = False,
) -> None:
    """Pick the policy, variant and size that meet your goals."""
    from simtrial.report.screen import answer_on
    from simtrial.running import designing

    chosen = read_study(study, settings, replicates, seed)
    tell_accounts(chosen, is_full=full)
    with interruptible(out):
        found = designing.design(
            chosen,
            out,
            epsilon=epsilon,
            alpha=alpha,
            assurance=assurance,
            power=power,
            claim=claim,
            within=within,
            minimize=minimize,
            jobs=jobs,
            scheduler=scheduler,
        )
    if as_json:
        print_json(found.rows)
        tell(str(found.advice))
    else:
        print(f"\n{answer_on(found.results, is_full=full)}")
    tell_report(found.results.folder)
