"""Every command in the manual can be pasted into cmd.exe as it stands."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(?:sh|bash|shell|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
INLINE = re.compile(r"`((?:simtrial|pip|python|dask) [^`\n]*|--[a-z]+ [^`\n]*)`")
ANYWHERE = {
    "a line continued by a backslash": r"\\$",
    "an escaped quote": r'\\"',
    "a variable": r"\$[\w({]|%\w+%",
}
OUTSIDE_DOUBLE_QUOTES = {
    "single quotes": "'",
    "a comment": r"(^|\s)#",
    "a variable set for one command": r"^(export )?\w+=",
    "commands joined by a semicolon": ";",
}


def faults_in(command):
    bare = re.sub(r'"[^"]*"', '""', command)
    return [name for name, pattern in ANYWHERE.items() if re.search(pattern, command)] + [
        name for name, pattern in OUTSIDE_DOUBLE_QUOTES.items() if re.search(pattern, bare)
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_suit_cmd(page):
    text = page.read_text(encoding="utf-8")
    lines = [line for block in BLOCK.findall(text) for line in block.splitlines()]
    assert {each: faults_in(each) for each in [*lines, *INLINE.findall(text)] if faults_in(each)} == {}


@pytest.mark.parametrize(
    ("command", "faults"),
    [
        ("simtrial run --set 'delta=1'", ["single quotes"]),
        ("simtrial run \\", ["a line continued by a backslash"]),
        ("simtrial init  # writes a study", ["a comment"]),
        ("SEED=1 simtrial run --seed $SEED", ["a variable", "a variable set for one command"]),
        ("simtrial replay --rows \"visit == 'Week #2'\"", []),
    ],
)
def test_what_cmd_cannot_take_is_found(command, faults):
    assert faults_in(command) == faults
