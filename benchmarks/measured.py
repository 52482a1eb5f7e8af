"""Run a benchmark from the command line, and write its tables between their markers in the docs.

A table is a function that yields its headings and then its rows. Its first argument, if it has any, is its
number of trials. It may also print figures that the sentences around the table quote.
"""

import argparse
import inspect
import re
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd

import simtrial

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
MARKED = re.compile(r"^<!-- measured: (?P<name>[^\n]*) -->\n(?P<body>.*?)^<!-- end -->$", re.M | re.S)

Rows = Iterator[Sequence[object]]
Table = Callable[..., Rows]

options = argparse.Namespace(trials=None, out=None, jobs=1)
"""What the command line asked for, once `main` has read it."""


def run(study: simtrial.Study, name: str) -> simtrial.Results:
    """Run a study on `--jobs` processes. Under `--out`, it is kept in a folder named after `name`."""
    folder = options.out and options.out / f"{name}, {study.replicates}"
    return simtrial.run(study, folder, jobs=options.jobs, progress=False)


def with_error(estimate: float, error: float, places: int) -> str:
    return f"{estimate:z,.{places}f} ± {error:,.{places}f}"


def mean(values: Iterable, places: int = 3) -> str:
    """Return the mean of the values that are not missing, ± its Monte Carlo error."""
    known = pd.Series(values).dropna().astype(float)
    return with_error(known.mean(), known.sem(), places)


def percent(shares: Iterable, places: int = 1, form: str = "{} ± {}") -> str:
    """Return the mean of flags or shares as a percentage, with its Monte Carlo error, both set in `form`."""
    return form.format(*mean(100 * pd.Series(shares).astype(float), places).split(" ± "))


def markdown(rows: Rows) -> str:
    """The columns are not padded, so that a new figure changes only its own line."""
    headings, *body = ("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in row) for row in rows)
    lines = [headings, "|" + "---|" * (headings.count("|") - 1), *body]
    return re.sub(r"(?<![\w-])-(?=\d)", "−", "\n".join(lines))


def name_of(table: Table) -> str:
    """Return the table's name in its marker, which is also the end of the command that measures it."""
    return f"{Path(inspect.getfile(table)).name} {table.__name__}"


def credit(name: str, release: str) -> str:
    return f"*From `python benchmarks/{name}`, release {release}.*"


def marked_in_docs() -> Iterator[tuple[Path, re.Match[str]]]:
    for page in sorted(DOCS.rglob("*.md")):
        for found in MARKED.finditer(page.read_text(encoding="utf-8")):
            yield page, found


def place_of(name: str) -> tuple[Path, re.Match[str]]:
    places = [(page, found) for page, found in marked_in_docs() if found["name"] == name]
    if len(places) != 1:
        raise SystemExit(f"Put `<!-- measured: {name} -->` and `<!-- end -->` in the docs, exactly once.")
    return places[0]


def write(name: str, table: str) -> Path:
    page, found = place_of(name)
    release = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    before, after = found.string[: found.start("body")], found.string[found.end("body") :]
    page.write_text(f"{before}{table}\n\n{credit(name, release)}\n{after}", encoding="utf-8", newline="\n")
    return page


def main(tables: Sequence[Table], only_printed: Sequence[Table] = ()) -> None:
    """Measure those that the command line names, or else all. The docs quote `only_printed` in sentences."""
    by_name = {each.__name__: each for each in (*tables, *only_printed)}
    parser = argparse.ArgumentParser(description=inspect.getdoc(sys.modules["__main__"]))
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(by_name)} (default: all)")
    parser.add_argument("--trials", type=int, help="try so few trials, and leave the docs alone")
    parser.add_argument("--out", type=Path, help="a folder in which long runs are kept and resumed")
    parser.add_argument("--jobs", type=int, default=1, help="processes for long runs")
    vars(options).update(vars(parser.parse_args()))
    if unknown := [name for name in options.names if name not in by_name]:
        parser.error(f"there is no {unknown[0]}. Choose from {', '.join(by_name)}.")
    if options.trials is not None and options.trials < 2:
        parser.error("--trials must be 2 or more, or there is no Monte Carlo error.")
    chosen = [by_name[name] for name in options.names or by_name]
    written = [] if options.trials else [each for each in chosen if each in tables]
    # A missing marker should be found before hours of trials.
    for table in written:
        place_of(name_of(table))
    for table in chosen:
        print(f"## {table.__name__}\n", flush=True)
        is_tried = options.trials and inspect.signature(table).parameters
        text = markdown(table(options.trials) if is_tried else table())
        print(text, end="\n\n", flush=True)
        if table in written:
            print(f"Written to {write(name_of(table), text)}\n", flush=True)
