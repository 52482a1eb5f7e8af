"""The commands, as a user meets them."""

import json
import re
import subprocess
import sys
import tomllib
from importlib import metadata

import numpy as np
import pandas as pd
import pytest
from small_studies import STUDY_TEXT, assert_same_tables

import simtrial
from simtrial.cli import main
from simtrial.study.starter import starter_study


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "small.toml").write_text(STUDY_TEXT)
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    outcome = x * np.tile([0, 1], 150) + rng.normal(size=300)
    pd.DataFrame({"group": ["C", "T"] * 150, "age": x, "y": outcome}).to_csv("pilot.csv", index=False)

    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["simtrial", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return call


def test_run_prints_the_comparison_and_stores_every_table(cli, tmp_path):
    printed = cli("run small.toml --out out --jobs 1 --set policies.active.width=1 --replicates 2")
    assert re.search(r"regret +power +patients +screenings +months", printed.out)
    assert "Paired difference from all" not in printed.out
    stored = {path.name for path in (tmp_path / "out").iterdir()}
    assert {
        "events",
        "trials.parquet",
        "curves.parquet",
        "manifest.json",
        "summary.csv",
        "report.html",
    } <= stored
    assert simtrial.load("out").manifest["study"]["policies"]["active"]["width"] == 1
    report = (tmp_path / "out/report.html").read_bytes()
    (tmp_path / "out/report.html").unlink()
    assert cli("report out").out.strip() == printed.out.strip()
    assert repr(simtrial.load("out")) in cli("report out --full").out
    assert (tmp_path / "out/report.html").read_bytes() == report
    assert cli("export out --policy active").out.startswith("entity_id,pathway,event_type,event,time")


def test_replay_leaves_a_study_that_gives_the_same_tables(cli, tmp_path):
    printed = cli(
        "replay pilot.csv --arm group --outcome y --covariates age --out a --replicates 1 --jobs 1 --json"
    )
    rows = {row["policy"]: row for row in json.loads(printed.out)}
    assert list(rows) == ["everyone", "frugal", "regression", "all on C", "all on T"]
    assert rows["frugal"]["screened"] > 2 * rows["frugal"]["enrolled"]
    assert "300" in printed.err
    cli("run a/study.toml --out b --jobs 1")
    edited = (tmp_path / "a/study.toml").read_text() + "# Mine.\n"
    (tmp_path / "a/study.toml").write_text(edited)
    cli("replay pilot.csv --arm group --outcome y --covariates age --out a --replicates 1 --jobs 1")
    assert (tmp_path / "a/study.toml").read_text() == edited
    assert_same_tables(tmp_path / "a", tmp_path / "b")
    sizes = json.loads(cli("size a/study.toml --epsilon 0.001 --gamma 1 --replicates 6 --jobs 1 --json").out)
    assert all(row["pilot_gap"] > 0.001 and row["patients"] > row["pilot_size"] for row in sizes)


def test_size_from_the_bound_takes_the_lesser_target(cli):
    options = "--dimension 3 --gamma 1 --alpha 0.2 --pilot-size 150 --pilot-gap 1.74 --json"
    (row,) = json.loads(cli(f"size --epsilon 1.7 --rho 0.15 --standard-value 10 {options}").out)
    assert (row["epsilon"], row["gamma"]) == (1.7, 1)
    assert row["patients"] == pytest.approx(225, abs=4)


@pytest.mark.parametrize(
    ("goal", "job"),
    [
        ("--epsilon 0.5", "keep regret within 0.5 in 80% of trials"),
        ("--epsilon 0.5 --power 0.01", "keep regret within 0.5 in 80% of trials and show that “"),
    ],
)
def test_the_report_of_size_opens_with_the_sizes(cli, tmp_path, goal, job):
    one_policy = '--set policies={all={kind="everyone",estimator="glm"}}'
    (row,) = json.loads(cli(f"size small.toml {goal} {one_policy} --out out --jobs 1 --json").out)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    headline = re.search(r'"headline">(.*?)<', page)[1]
    assert headline.startswith(f"To {job}")
    assert headline.endswith(f"needs about {row['patients']} patients.")
    assert page.count("<h2>The trials in pictures") <= 1


@pytest.mark.parametrize("command", ["design", "size"])
def test_a_search_shows_one_bar_and_answers_on_one_screen(cli, command):
    one_policy = '--set policies={all={kind="everyone",estimator="linear"}} --set keep_events=0'
    sites = "--set grid.operations.sites.0.count=[2,15]"
    printed = cli(f"{command} small.toml --power 0.3 {one_policy} {sites} --out out --jobs 1")
    bar, _, _ = printed.err.rstrip().split("\n")
    assert "100%" in bar
    for text in (printed.out, cli("report out").out):
        assert len(text.splitlines()) + 2 <= 35
        assert "15 sites" in text
        assert "operations." not in text


def test_the_version_is_that_installed(cli):
    assert cli("--version").out == f"simtrial {metadata.version('active-simtrial')}\n"


def test_size_says_when_no_size_is_enough(cli):
    assert "No size up to 40 is enough" in cli("size small.toml --epsilon 1e-7 --jobs 1").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run smal.toml --out out", "Did you mean 'small.toml'?"),
        ("run pilot.csv --out out", "pilot.csv: is not valid TOML"),
        (
            "run small.toml --out out --set operations.consnet=1",
            "small.toml: operations: unknown key 'consnet'",
        ),
        ("run small.toml --out out --set patients", "write KEY=VALUE"),
        ("run small.toml --out out --replicates 0", "replicates: must be"),
        ("run small.toml --out out --jobs 0", "Give 1 or more"),
        ("run small.toml --out .", "holds something else"),
        ("run small.toml --out pilot.csv", "is a file"),
        ("run small.toml --out pilot.csv/out", "cannot write to"),
        ("replay none.csv --arm a --outcome y --covariates x --out out", "none.csv"),
        ("replay pilot.csv --arm group --outcome y --covariates agee --out out", "'age'"),
        ("report .", "holds no simtrial results"),
        ("size --epsilon 1", "name a STUDY"),
        ("size small.toml --epsilon -1", "give positive numbers"),
        ("size small.toml --epsilon 1 --rho 0.1", "go together"),
        ("size --epsilon 1 --dimension 3 --gamma 4 --pilot-size 99 --pilot-gap 2", "Give 0 to 3"),
        ("init small", "cannot write small.toml"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(cli, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = cli(line, status=2)
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


PILOT = "--from pilot.csv --arm group --outcome y --covariates age"


def test_init_from_a_pilot_holds_the_options_and_moves_with_its_data(cli, tmp_path):
    settings = "--set population.missing_covariates.age=[999] --set operations.consent=0.8 --patients 90"
    assert "300 rows" in cli(f"init plan {PILOT} --better lower --arms T,C {settings}").err
    (tmp_path / "moved").mkdir()
    for name in ("plan.toml", "pilot.csv"):
        (tmp_path / name).rename(tmp_path / "moved" / name)
    study = simtrial.Study.from_file(tmp_path / "moved/plan.toml")
    assert tomllib.loads((tmp_path / "moved/plan.toml").read_text(encoding="utf-8"))["population"] == {
        "kind": "fitted",
        "file": "pilot.csv",
        "arm": "group",
        "arms": ["T", "C"],
        "outcome": "y",
        "better": "lower",
        "covariates": ["age"],
        "missing_covariates": {"age": [999]},
        "uncertainty": True,
    }
    assert (study.patients, study.operations.consent) == (90, 0.8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--arm group", "--from DATA"),
        ("--from pilot.csv --arm group", "Give --outcome and --covariates"),
        (f"{PILOT},weight", "no column 'weight'"),
    ],
)
def test_init_writes_no_study_that_could_not_run(cli, tmp_path, line, message):
    assert message in cli(f"init plan {line}", status=2).err
    assert not (tmp_path / "plan.toml").exists()


def test_init_and_replay_take_a_time_to_an_event(cli, tmp_path):
    """With nobody censored before the horizon, a restricted mean is a plain one."""
    life = np.random.default_rng(0).exponential(20, 100)
    trial = pd.read_csv("pilot.csv")[:100].assign(y=np.minimum(life, 30), CNSR=1 * (life > 30))
    trial.to_csv("pilot.csv", index=False)
    policies = "policies={regression={kind=everyone,estimator=glm}}"
    options = f"{PILOT} --status CNSR --event 0 --horizon 2years --per month --set {policies}"
    cli(f"init plan {options}")
    assert simtrial.Study.from_file("plan.toml").population.outcome_kind().horizon == pytest.approx(24)
    printed = cli(f"replay {options.removeprefix('--from')} --replicates 1 --jobs 1 --out out --json")
    values = [row["value"] for row in json.loads(printed.out)[1:]]
    assert values == pytest.approx(trial.y.clip(upper=24).groupby(trial.group).mean().tolist())


def test_the_defaults_in_a_starter_studys_comments_are_the_real_ones(cli, tmp_path):
    cli("init")
    uncommented = re.sub(r"^# (\w+ = (?!\.\.\.))", r"\1", starter_study(), flags=re.MULTILINE)
    uncommented = re.sub(r"^(alpha|benefit) = .*", "", uncommented, flags=re.MULTILINE)
    assert "consent" in tomllib.loads(uncommented)["operations"]
    assert simtrial.Study(**tomllib.loads(uncommented)) == simtrial.Study.from_file("study.toml")


def test_list_shows_every_kind_with_help_for_every_option(cli):
    kinds = {(row["family"], row["kind"]): row for row in json.loads(cli("list --json").out)}
    assert {("policy", "frugal"), ("estimator", "owl"), ("population", "fitted"), ("study", "demo")} <= set(
        kinds
    )
    assert all(option["description"] for row in kinds.values() for option in row["options"])
    assert "screen_ratio = 4" in cli("list").out


def test_list_takes_a_family_or_a_kind(cli):
    for name in ("policy", "policies"):
        assert {row["family"] for row in json.loads(cli(f"list {name} --json").out)} == {"policy"}
    assert [row["kind"] for row in json.loads(cli("list fitted --json").out)] == ["fitted"]
    assert "Did you mean 'frugal'" in cli("list frugl", status=2).err


def test_help_imports_nothing_heavy():
    code = "import sys, simtrial.cli; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "pandas", "pydantic", "scipy", "simpy", "hypothesis"} & set(loaded)
