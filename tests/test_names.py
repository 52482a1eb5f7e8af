"""A search of the source for a class's name finds one thing, and few files branch on a kind of outcome."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("simtrial", "monitors", "policies", "populations")


def nodes():
    """Yield each node of the source's syntax trees, with its file."""
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        file = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield file, node


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for file, node in nodes():
        if isinstance(node, ast.ClassDef):
            files[node.name.lstrip("_")].append(file)
    assert files["Trial"] == ["simtrial/engine/flow.py"]
    assert {name: found for name, found in files.items() if len(found) > 1} == {}


def test_at_most_five_files_ask_whether_an_outcome_is_censored():
    asking = {file for file, node in nodes() if isinstance(node, ast.Attribute) and node.attr == "censors"}
    assert 0 < len(asking) <= 5, asking
