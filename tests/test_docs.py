"""The manual's examples run, its links lead somewhere, and its generated page is current."""

import json
import os
import re
import runpy
import shlex
import sys
import tomllib
from contextlib import chdir
from itertools import filterfalse
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from simtrial.cli import app

ROOT = Path(__file__).resolve().parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs" / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)")
FILE_NAME = re.compile(r"# ([\w/-]+\.(?:py|toml))\n")

# An `sh` block runs as it stands. A `console` block is too long a job for that, so these options shrink it.
FEW = "--jobs 1 --replicates 2"
ONE_PLAIN_DESIGN = '--set "policies={plain={kind=everyone, estimator=linear}}"'
SHRUNK = {
    "simtrial init": "",
    "simtrial analyse": "",
    "simtrial check": "--examples 1",
    "simtrial design": f"{FEW} {ONE_PLAIN_DESIGN} --set patients=30 --set population.uncertainty=false",
    "simtrial replay": f"{FEW} {ONE_PLAIN_DESIGN} --patients 20",
    "simtrial run marker.toml": "--jobs 1 --replicates 3",
    "simtrial run --out": f"{FEW} {ONE_PLAIN_DESIGN} --set patients=40",
}
# These install simtrial, rewrite the docs or need a cluster.
NOT_RUN = re.compile(r"make |python -m venv |\.venv|python benchmarks/|dask |.* --scheduler ")
SHOWN_TO_FAIL = "simtrial check coin.py:Coin"


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def pages_linked_from(page):
    return {(page.parent / file).resolve() for file, _ in LINK.findall(text_of(page))}


def run_shrunk(command, folder):
    """In this process, since starting another would cost as much as the command."""
    (options,) = (options for start, options in SHRUNK.items() if command.startswith(start))
    with chdir(folder):
        result = CliRunner().invoke(app, shlex.split(f"{command} {options}")[1:], catch_exceptions=False)
    assert result.exit_code == (1 if command == SHOWN_TO_FAIL else 0), f"{command}\n{result.output}"


def write_pilots(folder):
    """Made-up trials, with the names and columns that the manual's commands use."""
    rng = np.random.default_rng(1)
    arm, (age, marker, mass, noise) = np.arange(80) % 2, rng.normal(size=(4, 80)).round(2)
    shared = pd.DataFrame({"Group": np.array(["control", "treated"])[arm], "Age": 30 + 4 * age})
    pilot = shared.assign(Marker=marker, Score=arm * (0.5 + marker) + noise)
    gums = {
        "BMI": 27 + 3 * mass,
        "BL.PD.avg": 3 + 0.3 * marker,
        "V5.PD.avg": 3 + 0.2 * marker - 0.4 * arm + 0.2 * noise,
        "Use.Tob": rng.choice(["No", "Yes"], 80),
        "Clinic": rng.choice(["KY", "MN"], 80),
    }
    for name, table in {"pilot": pilot, "trial": pilot, "opt": shared.assign(**gums)}.items():
        table.to_csv(folder / f"{name}.csv", index=False)


@pytest.fixture(scope="module")
def execute(tmp_path_factory):
    """Runs a command in a folder, in a process of its own, and fails if it does."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # One worker each, since the tests already run side by side.
    environment = os.environ | {"PATH": path, "LOKY_MAX_CPU_COUNT": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = tmp_path_factory.mktemp("examples") / "output.txt"
    server = [sys.executable, "-P", Path(__file__).with_name("warm_python.py")]
    with Popen(server, stdin=PIPE, stdout=PIPE, env=environment, text=True) as python:

        def run(words, folder):
            request = {"words": words, "folder": str(folder), "output": str(output)}
            print(json.dumps(request), file=python.stdin, flush=True)
            assert int(python.stdout.readline()) == 0, f"{' '.join(words)}\n{text_of(output)}"

        yield run


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=name_of)
def test_examples_run_in_order_beside_a_pilot(page, tmp_path, execute):
    write_pilots(tmp_path)
    for language, code in BLOCK.findall(text_of(page)):
        if language == "toml":
            assert tomllib.loads(code)
        if named := FILE_NAME.match(code):
            (tmp_path / named[1]).parent.mkdir(exist_ok=True)
            (tmp_path / named[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            execute(["python", "-c", code], tmp_path)
        elif language == "sh":
            for words in filter(None, map(shlex.split, code.splitlines())):
                execute(words, tmp_path)
        elif language == "console":
            for command in filterfalse(NOT_RUN.match, code.splitlines()):
                run_shrunk(command, tmp_path)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["python", "-c", "import simtrial; simtrial.results"], "has no attribute 'results'"),
        (["simtrial", "rnu"], "No such command"),
    ],
)
def test_a_broken_example_fails(words, complaint, tmp_path, execute):
    with pytest.raises(AssertionError, match=complaint):
        execute(words, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in LINK.findall(text_of(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(target)), re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}
            assert anchor in anchors, f"{file}#{anchor}"


def test_the_readme_leads_to_the_index_and_the_index_to_every_page():
    assert INDEX in pages_linked_from(README)
    assert set(PAGES) - pages_linked_from(INDEX) <= {README, INDEX}


def test_the_tutorial_and_guides_stay_short_and_hold_no_measured_tables():
    texts = [text_of(page) for page in PAGES if page.parent.name in {"tutorial", "guides"}]
    assert sum(len(text.split()) for text in texts) < 16_000
    assert not any("<!-- measured:" in text for text in texts)


def test_the_page_of_keys_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    assert text_of(generator["PAGE"]) == generator["page"](), "run `make docs`"
