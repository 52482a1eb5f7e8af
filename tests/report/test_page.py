"""Every valid result gets a page, whatever its shape."""

import html
import re
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
from small_studies import EVERYONE, INTERVAL, at_site, run

import simtrial
from simtrial.plots.view import LOGS_PER_POLICY, View
from simtrial.report.drawings import variant_drawings
from simtrial.report.page import write_report

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

PAIR = {"all": EVERYONE, "active": INTERVAL}
LEVELS = {"kind": "categorical", "levels": ["$a$", "_b", "<i>c"]}


def formula(covariates, **arms):
    return {"kind": "formula", "covariates": covariates, "arms": {"control": "0"} | arms}


def words_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.S)).split())


@pytest.fixture
def pilot(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(60, 9, 120), "sex": rng.choice(["f", "m"], 120)})
    table = table.assign(arm=np.tile(["C", "T"], 60), y=rng.normal(size=120))
    table.loc[:9, ["age", "sex"]] = None
    table.to_csv(tmp_path / "$pilot$ & co.csv", index=False)
    keys = {"arm": "arm", "outcome": "y", "covariates": ["age", "sex"]}
    return {"kind": "table", "file": str(tmp_path / "$pilot$ & co.csv"), "folds": 2} | keys


SHAPES = {
    "nobody arrived": ({"operations": at_site(arrivals=0), "replicates": 5}, "enrolled nobody"),
    "nobody enrolled": ({"operations": {"consent": 1e-9, "max_screened": 9}}, "enrolled nobody"),
    "one covariate, no regret": (
        {"population": formula({"x": "uniform"}, same="0"), "replicates": 5, "checkpoints": [10]},
        "the same in every replicate",
    ),
    "only categories": (
        {"population": formula({"a": LEVELS, "b": "bernoulli"}, treated="(a == '_b') - b")},
        "$a$ _b <i>c",
    ),
    "fifty covariates": (
        {
            "population": formula({f"x{n}": "normal" for n in range(50)}, treated="x49"),
            "policies": {"few": {**INTERVAL, "estimator": "kernel", "width": 0.01}},
        },
        "6 of the 50 covariates",
    ),
    "nine arms": (
        {
            "population": formula(
                {"x": "normal"}, **{f"dose {n}": f"{n} * x - {n * n / 8}" for n in range(8)}
            ),
            "policies": {"all": EVERYONE},
        },
        "dose 7 is best",
    ),
    "nine policies and no outcome": (
        {"policies": {f"p{n}": EVERYONE for n in range(9)}, "operations": {"dropout": 1 - 1e-9}},
        "dropped out 30",
    ),
    "a grid over sizes and text": (
        {
            "policies": {"all": EVERYONE},
            "checkpoints": [5],
            "grid": {"patients": [10, 20, 300], "operations.outcome_delay": [0, "1 week"]},
        },
        "detail 1 of the 6 variants",
    ),
    "a grid over policy options": (
        {"grid": {"policies.active.width": [0.5], "policies.active.estimator": ["linear", "kernel"]}},
        "With active width = 0.5 and active estimator = linear",
    ),
}


@pytest.mark.parametrize(("keys", "expected"), SHAPES.values(), ids=SHAPES)
def test_every_shape_gets_a_page(monkeypatch, tmp_path, keys, expected):
    monkeypatch.setattr("simtrial.report.page.MOST_VARIANTS_DETAILED", 1)
    run(out=tmp_path, **{"policies": PAIR, "patients": 30} | keys)
    words = words_of(tmp_path)
    assert expected in words
    assert not re.findall(r"\b(?:nan|inf|None|unknown\)|Undefined)\b", words)


def test_a_grid_may_mix_replays_with_simulations_and_outlives_its_data(tmp_path, pilot):
    out = tmp_path / "out"
    run(out=out, policies=PAIR, patients=25, population=pilot, grid={"population": [pilot, "scenario-2"]})
    first = (out / "report.html").read_bytes()
    assert "$pilot$ & co.csv" in words_of(out)
    assert "Of 120 rows" in words_of(out)
    (tmp_path / "$pilot$ & co.csv").unlink()
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "axes.facecolor": "red"}):
        assert write_report(simtrial.load(shutil.move(out, tmp_path / "moved"))).read_bytes() == first


@pytest.mark.parametrize(
    ("lost", "expected"),
    [
        ("*", "No replicate has finished yet"),
        ("v000-p000-*", "No replicate of the reference"),
        ("v000-p001-r000000-f00*", "unknown without the finite-sample error"),
    ],
)
def test_an_unfinished_run_gets_a_page(monkeypatch, pilot, lost, expected):
    monkeypatch.setattr("simtrial.running.dispatch.SECONDS_A_BATCH", 0)
    pair = {"a": EVERYONE, "b": EVERYONE | {"estimator": "kernel"}}
    finished = run(policies=pair, patients=25, population=pilot, replicates=6)
    for part in (finished.folder / "events").glob(lost):
        part.unlink()
    write_report(simtrial.Results(finished.folder, finished.manifest | {"complete": False}))
    assert expected in words_of(finished.folder)
    assert "This run is unfinished" in words_of(finished.folder)


def test_a_replay_whose_folds_cannot_all_be_scored_gets_a_page(tmp_path, pilot):
    pd.read_csv(pilot["file"]).tail(24).to_csv(pilot["file"], index=False)
    run(
        out=tmp_path / "out",
        policies={"a": EVERYONE, "b": EVERYONE},
        patients=10,
        population=pilot | {"folds": 6},
        replicates=3,
    )
    assert "not judged: some folds could not be scored" in words_of(tmp_path / "out")


@pytest.mark.parametrize(("kept", "read"), [(None, LOGS_PER_POLICY), (2, 2), (0, 0)])
def test_only_the_first_few_logs_that_were_kept_are_read(monkeypatch, kept, read):
    results = run(INTERVAL, replicates=LOGS_PER_POLICY + 1, patients=30, keep_events=kept)
    log, asked = results.log, set()
    monkeypatch.setattr(
        results, "log", lambda name, **keys: asked.add(keys["replicate"]) or log(name, **keys)
    )
    write_report(results)
    assert asked == set(range(read))
    assert (f"first {read} trials" in words_of(results.folder)) == bool(read)
    assert "learned boundary" in words_of(results.folder)


def test_the_question_and_its_assumptions_come_before_the_answer(tmp_path):
    keys = {"title": "Which drug?", "units": {"outcome": "mmHg"}, "operations": {"consent": 0.8}}
    run(out=tmp_path, policies=PAIR, patients=30, keep_events=0, **keys)
    words = words_of(tmp_path)
    places = [words.index(each) for each in ("Which drug?", "The question", "80% consent", "regret (mmHg)")]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("keys", "titles"),
    [
        ({}, []),
        ({"checkpoints": [20]}, ["Regret against patients"]),
        ({"operations": {"consent": 0.5}}, ["Patient flow"]),
    ],
)
def test_a_plot_with_nothing_to_show_is_left_out(keys, titles):
    view = View.of(run(patients=30, keep_events=0, **keys), None)
    assert [each.title for each in variant_drawings(view)] == [*titles, "The rule learned"]


def test_a_doubt_about_the_data_stands_before_the_plots(pilot, tmp_path):
    run(out=tmp_path / "out", population=pilot | {"missing": [999]}, patients=20)
    words = words_of(tmp_path / "out")
    assert words.index("`missing` names '999'") < words.index("The trials in pictures")
