"""The answer in a terminal: how long it is, and what it never leaves out."""

import re
from pathlib import Path

import pytest
from small_studies import EVERYONE, INTERVAL, run

import simtrial
from simtrial.report.advising.choice import warnings_on
from simtrial.report.screen import answer, answer_on
from simtrial.results.advice import Advice
from simtrial.results.grid_words import variant_in_words
from simtrial.results.text import WIDTH, TextTable

# A command adds three lines of its own.
ROOM = 35 - 3
PAIR = {"all": EVERYONE, "active": INTERVAL}
LOOKS = {"monitor": {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}}
STUDIES = {
    "priced": {"costs": {"patient": 8000, "screening": 300}, "units": {"outcome": "mmHg", "currency": "EUR"}},
    "monitored": {"policies": PAIR | {"looking": EVERYONE | LOOKS}},
    "no rule": {"rule": False},
    "many designs": {"policies": {f"p{n}": EVERYONE for n in range(12)}},
    "a grid with a warning in each variant": {"grid": {"operations.max_screened": list(range(25, 33))}},
}
STORED = sorted((Path(__file__).parents[1] / "compatibility").glob("format-*/*"))


def assert_fits_and_warns(results):
    text = answer_on(results)
    assert len(text.splitlines()) <= ROOM
    words = re.sub(r"\d", "", " ".join(text.split()))
    for warning in warnings_on(results):
        assert re.sub(r"\d", "", warning.split(". ")[0].split(" [")[0]) in words
    return text


@pytest.mark.parametrize("keys", STUDIES.values(), ids=STUDIES)
def test_a_runs_answer_fits_the_screen_with_every_warning(keys):
    common = {"policies": PAIR, "replicates": 5, "patients": 40, "checkpoints": [24], "keep_events": 0}
    assert max(map(len, assert_fits_and_warns(run(**common | keys)).splitlines())) <= WIDTH


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_so_does_that_of_a_releases_grid_or_replay(folder):
    assert_fits_and_warns(simtrial.load(folder))


@pytest.mark.parametrize(("count", "fits"), [(2, True), (22, True), (52, False)])
def test_the_table_gives_way_to_the_warnings_and_so_at_last_does_the_limit(count, fits):
    warnings = [f"Trouble {'x' * n}. {'This is its cure. ' * 12}" for n in range(count)]
    table = TextTable("", ["design"], [[f"d{n}"] for n in range(50)])
    advice = Advice("Run d0.", ["It is close.", "An explanation."], asides=["An explanation."])
    text, whole = answer(advice, table, warnings), answer(advice, table, warnings, is_full=True)
    assert (len(text.splitlines()) <= ROOM) == fits
    assert (text.count("Trouble"), text.count("d0"), text.count("close")) == (count, 2, 1)
    assert all(each in whole and each not in text for each in ("explanation", "d49"))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("operations.sites.0.count=15", "15 sites"),
        ("operations.sites.0.count=1, operations.outcome_delay=1 week", "1 site and outcome delay = 1 week"),
        ("my_effect = 0.3", "my_effect = 0.3"),
        ("operations.eligibility=where(a, b == 1, c >= 2)", "eligibility = where(a, b == 1, c >= 2)"),
    ],
)
def test_a_variant_is_named_in_words(name, words):
    assert variant_in_words(name) == words
