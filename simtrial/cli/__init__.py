"""Define the `simtrial` command. Its modules import the heavy libraries only once a command runs."""

import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from simtrial.cli import analyse, check, decide, design, discover, size, stored, studies
from simtrial.cli.terminal import refuse_split_quotes, tell, write_unicode
from simtrial.errors import InputError, RunError

__all__ = ["main"]

app = typer.Typer(
    help="Simulate active clinical trials: what selective enrollment gains, and what it costs.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command()(studies.run)
app.command()(studies.replay)
app.command()(size.size)
app.command()(design.design)
app.command()(decide.decide)
app.command()(analyse.analyse)
app.command("analyze", hidden=True)(analyse.analyse)
app.command()(stored.report)
app.command()(stored.export)
app.command()(check.check)
app.command()(discover.init)
app.command("list")(discover.list_kinds)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from simtrial.results.manifest import DISTRIBUTION, version

        print(f"simtrial {version(DISTRIBUTION)}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    _use_one_thread()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    write_unicode()
    warnings.showwarning = lambda message, *_: tell(f"Warning: {message}")
    try:
        refuse_split_quotes(sys.argv[1:])
        app(prog_name="simtrial")
    except (InputError, RunError) as error:
        tell(f"simtrial: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)


def _use_one_thread() -> None:
    """Keep numerical libraries from starting thread pools, since trials use one thread each."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Each trial limits those pools again, whatever the user set. It cannot reach Apple's Accelerate.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
