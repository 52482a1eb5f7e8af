"""Each measured table in the docs is written by a benchmark, and each benchmark's table is in the docs."""

import importlib
import os
import re
import runpy
import sys
import tomllib
from pathlib import Path
from unittest import mock

import pytest

ROOT = Path(__file__).resolve().parents[1]
BENCHMARKS = ROOT / "benchmarks"
PAGE = """Before.

<!-- measured: test_measured_tables.py counts -->
| old |
<!-- end -->

<!-- measured: test_measured_tables.py other -->
| kept |
<!-- end -->
"""


@pytest.fixture
def measured(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    # The timings set the number of threads as they are imported.
    with mock.patch.dict(os.environ):
        yield importlib.import_module("measured")


@pytest.fixture
def page(measured, monkeypatch, tmp_path):
    monkeypatch.setattr(measured, "DOCS", tmp_path)
    (tmp_path / "page.md").write_text(PAGE, encoding="utf-8")
    return tmp_path / "page.md"


@pytest.fixture
def command(measured, monkeypatch, page):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["benchmark", *words])
        measured.main([counts, other, unmarked])

    return run


def counts(trials=100):
    yield ["", "trials"]
    yield ["al-gp-30", -trials]


def other():
    yield ["new"]


def unmarked():
    yield ["nowhere"]


def test_the_markers_name_exactly_the_tables_that_the_benchmarks_write(measured):
    scripts = [runpy.run_path(str(script)) for script in BENCHMARKS.glob("*.py")]
    written = [measured.name_of(table) for script in scripts for table in script.get("TABLES", [])]
    assert written
    assert sorted(found["name"] for _, found in measured.marked_in_docs()) == sorted(written)


def test_each_marked_table_gives_its_command_and_release(measured):
    for _, found in measured.marked_in_docs():
        table, credit = found["body"].split("\n\n")
        assert all(line.startswith("|") for line in table.splitlines()), found["name"]
        assert re.search(rf"`python benchmarks/{found['name']}`.*\d+\.\d+\.\d+", credit), found["name"]


def test_no_table_with_monte_carlo_errors_stands_outside_markers(measured):
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        outside = measured.MARKED.sub("", page.read_text(encoding="utf-8"))
        assert re.findall(r"^\|.*± ?\d.*", outside, re.MULTILINE) == [], page


def test_a_benchmark_rewrites_only_the_table_named(measured, command, page):
    command("counts")
    release = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    credit = measured.credit("test_measured_tables.py counts", release)
    table = f"| | trials |\n|---|---|\n| al-gp-30 | −100 |\n\n{credit}"
    assert page.read_text(encoding="utf-8") == PAGE.replace("| old |", table)


def test_a_few_trials_are_printed_and_leave_the_docs_alone(command, page, capsys):
    command("--trials", "3")
    assert "| −3 |" in capsys.readouterr().out
    assert page.read_text(encoding="utf-8") == PAGE


@pytest.mark.parametrize("words", [["counts", "unmarked"], ["counts", "cuonts"], ["counts", "--trials", "0"]])
def test_a_mistake_is_refused_before_any_table_is_written(words, command, page):
    with pytest.raises(SystemExit):
        command(*words)
    assert page.read_text(encoding="utf-8") == PAGE
