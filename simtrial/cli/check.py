"""Define the command `simtrial check`."""

from typing import Annotated

from typer import Argument, Exit, Option

from simtrial.cli.terminal import AsJson, changes_from, items, print_json, quiet_output
from simtrial.errors import printable


def check(
    policy: Annotated[str, Argument(metavar="PLUG_IN", help="A kind, file.py:Class or module:Class.")],
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Set an option of the plug-in. Repeatable."),
    ] = None,
    covariates: Annotated[
        str, Option(metavar="A,B,C", help="Names for the generated covariates, if it asks for some.")
    ] = "",
    examples: Annotated[int, Option(metavar="N", help="Generated studies for each invariant.")] = 10,
    seed: Annotated[int, Option(metavar="S", help="Another seed generates other studies.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Hold a policy, an estimator, a population or a monitor to the invariants."""
    from dataclasses import asdict
    from tempfile import TemporaryDirectory

    from hypothesis.configuration import set_hypothesis_home_dir
    from tabulate import tabulate

    from simtrial import testing
    from simtrial.study.editing import changed

    table = changed({"kind": policy}, changes_from(settings))
    with TemporaryDirectory(prefix="simtrial-") as scratch, quiet_output():
        set_hypothesis_home_dir(scratch)  # Its cache would otherwise stay in the user's folder.
        verdicts = testing.check(table, examples=examples, seed=seed, covariates=items(covariates))
    if as_json:
        print_json([asdict(verdict) for verdict in verdicts])
    else:
        rows = [(v.invariant, v.status, v.studies or None, "" if v.study else v.detail) for v in verdicts]
        report = [tabulate(rows, headers=("invariant", "status", "studies", ""))]
        report += [str(verdict).rstrip() for verdict in verdicts if verdict.study]
        print("\n".join(map(printable, "\n\n\n".join(report).split("\n"))))
    if not all(verdict.ok for verdict in verdicts):
        raise Exit(1)
