"""Results stored by a release open, whole, in every later one. Never regenerate these folders."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import simtrial
from simtrial.report.page import write_report
from simtrial.results.manifest import FORMAT_VERSION
from simtrial.results.stored import table_of

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("format-*/*/"))


def test_every_earlier_format_has_a_stored_example():
    # The current format gets its own when it is released.
    assert {f"format-{each}" for each in range(1, FORMAT_VERSION)} <= {each.parent.name for each in STORED}


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_a_stored_result_opens_whole(folder, tmp_path):
    results = simtrial.load(shutil.copytree(folder, tmp_path / "copy"))
    for name, file in {"trials": "trials.parquet", "curves": "curves.parquet", "events": "events"}.items():
        stored = pd.read_parquet(folder / file)
        assert len(stored) > 0
        assert_frame_equal(getattr(results, name)[stored.columns], stored)
    figures = pd.read_csv(folder / "summary.csv").select_dtypes("number")
    assert_frame_equal(results.summary[figures.columns], figures, check_dtype=False)
    first = results.trials.iloc[0]
    log = results.log(first["policy"], variant=first["variant"])
    assert (log["event"] == "randomized").sum() == first["enrolled"]
    assert first["policy"] in write_report(results).read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", sorted(HERE.glob("format-*/grid")), ids=lambda folder: folder.parent.name)
def test_a_stored_result_gives_its_rule_and_any_log(folder):
    results = simtrial.load(folder)
    last = results.trials.iloc[-1]
    which = {"variant": last["variant"], "replicate": last["replicate"]}
    assert (results.log(last["policy"], **which)["event"] == "randomized").sum() == last["enrolled"]
    # The study's arms "low" and "high" have the means 3 * marker and -3 * marker.
    rule = results.rule(last["policy"], **which)
    assert rule.predict(pd.DataFrame({"marker": [1.0, -1.0]}))["arm"].tolist() == ["low", "high"]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_an_unfinished_result_gives_its_finished_trials(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns("[bcst]*.parquet"))
    manifest = copy / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"complete": true', '"complete": false'))
    with pytest.warns(UserWarning, match="unfinished"):
        results = simtrial.load(copy)
    for name in ("trials", "curves", "boundaries"):
        assert_frame_equal(table_of(results, name), pd.read_parquet(folder / f"{name}.parquet"))
    assert_frame_equal(results.events, pd.read_parquet(folder / "events"))


@pytest.mark.parametrize("folder", sorted(HERE.glob("format-*/grid")), ids=lambda folder: folder.parent.name)
def test_a_study_of_an_earlier_release_gives_its_trials_again_rounding_aside(folder):
    stored = simtrial.load(folder)
    again = simtrial.run(simtrial.Study(**stored.manifest["study"]), jobs=1, progress=False)
    for name in ("trials", "curves", "events"):
        # The effect follows the trial's own analysis, which a release may refine.
        before = getattr(stored, name).filter(regex=r"^(?!effect(_lower|_upper)?(:|$))")
        assert_frame_equal(getattr(again, name)[before.columns], before, rtol=1e-9, atol=1e-12)
    is_plain = stored.trials["policy"] == "conventional"
    plain_differences = stored.trials["effect_unweighted"][is_plain].tolist()
    assert again.trials["effect"][is_plain].tolist() == pytest.approx(plain_differences)


def test_a_trial_that_a_later_method_cannot_repeat_names_its_release():
    results = simtrial.load(HERE / "format-1/grid")
    results.trials["value"] += 0.01
    with pytest.raises(simtrial.InputError, match=r"made by simtrial 1\.0\.0.*Use that release"):
        results.rule("active", variant=results.trials["variant"][0])


@pytest.mark.parametrize(("folder", "release"), [("format-1", "1.0.0"), ("format-2", "1.1.0")])
def test_an_earlier_releases_run_is_not_added_to(tmp_path, folder, release):
    copy = shutil.copytree(HERE / folder / "grid", tmp_path / "copy")
    before = sorted(copy.rglob("*"))
    with pytest.raises(simtrial.InputError, match=f"made by simtrial {release}"):
        simtrial.run(simtrial.Study(**simtrial.load(copy).manifest["study"]), copy)
    assert sorted(copy.rglob("*")) == before


@pytest.mark.parametrize("folder", sorted(HERE.glob("format-*/grid")), ids=lambda folder: folder.parent.name)
def test_every_cure_for_an_earlier_releases_folder_names_that_release(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    stored = simtrial.load(copy).manifest
    study = simtrial.Study(**stored["study"])
    cure = f"with simtrial {stored['versions']['active-simtrial']}"
    (copy / "trials.parquet").write_bytes(b"")
    with pytest.raises(simtrial.InputError, match=cure):
        simtrial.load(copy)
    manifest = copy / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"complete": true', '"complete": false'))
    with pytest.warns(UserWarning, match=f"unfinished.*{cure}"):
        simtrial.load(copy)
    with pytest.raises(simtrial.InputError, match=f"can finish it.*{cure}"):
        simtrial.run(study, copy)


def test_a_later_format_is_refused_with_the_cure(tmp_path):
    manifest = shutil.copytree(STORED[0], tmp_path / "copy") / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 999'))
    with pytest.raises(simtrial.InputError, match="Upgrade simtrial"):
        simtrial.load(manifest.parent)
