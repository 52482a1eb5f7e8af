"""The manual's examples run, its links lead somewhere, and its generated page is current."""

import json
import os
import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path
from subprocess import PIPE, Popen

import pytest

ROOT = Path(__file__).resolve().parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs" / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)")
FILE_NAME = re.compile(r"# ([\w/-]+\.(?:py|toml))\n")


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def pages_linked_from(page):
    return {(page.parent / file).resolve() for file, _ in LINK.findall(text_of(page))}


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
def test_examples_run_in_order_in_an_empty_folder(page, tmp_path, execute):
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


def test_the_page_of_keys_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    assert text_of(generator["PAGE"]) == generator["page"](), "run `make docs`"
