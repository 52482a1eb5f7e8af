"""`simtrial design`."""

from typing import Annotated

from typer import Argument, Option

from simtrial.cli.studies import Out, interruptible, read_study, tell_accounts
from simtrial.cli.terminal import (
    AsJson,
    Jobs,
    Replicates,
    Scheduler,
    Seed,
    Settings,
    print_json,
    tell,
    tell_report,
)

Power = Annotated[
    float | None, Option(metavar="P", help="The share of trials that must reject a null hypothesis.")
]


def design(
    study: Annotated[str, Argument(metavar="STUDY", help="A TOML file, or a bundled study's name.")],
    out: Out,
    epsilon: Annotated[
        float | None, Option(metavar="E", help="The regret to stay within, in outcome units.")
    ] = None,
    alpha: Annotated[
        float, Option(metavar="A", help="The chance that you accept of missing --epsilon, and --within.")
    ] = 0.2,
    power: Power = None,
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
) -> None:
    """Pick the policy, variant and size that meet your goals."""
    from simtrial.running import designing

    chosen = read_study(study, settings, replicates, seed)
    tell_accounts(chosen)
    with interruptible(out):
        found = designing.design(
            chosen,
            out,
            epsilon=epsilon,
            alpha=alpha,
            power=power,
            within=within,
            minimize=minimize,
            jobs=jobs,
            scheduler=scheduler,
        )
    if as_json:
        print_json(found.rows)
        tell(str(found.advice))
    else:
        print(f"\n{found!r}")
    tell_report(found.results.folder)
