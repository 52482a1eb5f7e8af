"""Results stored by a release open, whole, in every later one. Never regenerate these folders."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import simtrial
from simtrial.report.page import write_report
from simtrial.results.manifest import FORMAT_VERSION

HERE = Path(__file__).parent
STORED = sorted(HERE.glob("format-*/*/"))


def test_the_current_format_has_a_stored_example():
    assert f"format-{FORMAT_VERSION}" in {folder.parent.name for folder in STORED}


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


def test_a_later_format_is_refused_with_the_cure(tmp_path):
    manifest = shutil.copytree(STORED[0], tmp_path / "copy") / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 999'))
    with pytest.raises(simtrial.InputError, match="Upgrade simtrial"):
        simtrial.load(manifest.parent)
