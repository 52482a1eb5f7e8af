"""Whatever befalls a folder, the same command gives the tables of an unbroken run."""

import errno
import os
import shutil
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal
from small_studies import EVERYONE, assert_same_tables, study

import simtrial
from simtrial.results import batches, logs
from simtrial.results import folder as folders
from simtrial.results.stored import logged_trials, logs_of, table_of
from simtrial.running import dispatch, worker

KEYS = {"replicates": 4, "patients": 12, "policies": {"a": EVERYONE, "b": EVERYONE}, "grid": {"seed": [1, 2]}}


def run(out, **keys):
    return simtrial.run(study(**KEYS | keys), out, jobs=1, progress=False)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(tmp_path_factory.mktemp("unbroken")).folder


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def times(folder):
    return {path: path.stat().st_mtime_ns for path in batches.files_in(folder)}


def test_the_tables_do_not_depend_on_how_trials_fall_into_batches(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "SECONDS_A_BATCH", 0)
    assert len(batches.files_in(run(tmp_path).folder)) == 16 > len(batches.files_in(unbroken))
    assert_same_tables(tmp_path, unbroken)
    trials = pd.read_parquet(unbroken / "trials.parquet")
    assert_frame_equal(trials, trials.sort_values(["variant", "policy", "replicate"], ignore_index=True))


def test_an_extended_run_keeps_its_batches(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "MOST_LOOSE_ROWS", 2)
    monkeypatch.setattr(logs, "ROWS_A_GROUP", 1)
    before = times(run(tmp_path, replicates=1).folder)
    assert before.items() < times(run(tmp_path).folder).items()
    assert_same_tables(tmp_path, unbroken)


def test_each_log_is_found_among_others(unbroken):
    results = simtrial.load(unbroken)
    split = list(logs_of(results))
    assert [labels for labels, _ in split] == results.trials[list(split[0][0])].to_dict("records")
    for labels, log in split:
        assert log["sequence"].to_pylist() == list(range(len(log)))
        assert_frame_equal(results.log(**labels), log.to_pandas())
    with pytest.raises(simtrial.InputError, match="no trial of 'a' in replicate 4"):
        results.log("a", variant="seed=1", replicate=4)


def zero_the_start(path):
    content = path.read_bytes()
    path.write_bytes(bytes(min(4096, len(content))) + content[4096:])


def empty(path):
    path.write_bytes(b"")


@pytest.mark.parametrize(
    ("pattern", "damage", "is_noticed"),
    [
        ("events/*", zero_the_start, True),
        ("events/*", Path.unlink, True),
        ("batches/*", zero_the_start, False),
        ("manifest.json", empty, True),
        ("trials.parquet", zero_the_start, True),
    ],
)
def test_damage_is_mended_by_the_same_command(unbroken, copy, pattern, damage, is_noticed):
    before = times(copy)
    damage(min(copy.glob(pattern)))
    if is_noticed:
        with pytest.raises(simtrial.InputError, match="Repeat the run's command"):
            _ = simtrial.load(copy).events
    assert_frame_equal(run(copy).events, pd.read_parquet(unbroken / "events"))
    assert_same_tables(copy, unbroken)
    assert len(before.items() - times(copy).items()) == ("/" in pattern)


def test_a_folder_without_its_manifest_still_knows_its_study(copy):
    empty(copy / "manifest.json")
    before = contents(copy)
    with pytest.raises(simtrial.InputError, match="different study"):
        run(copy, patients=13)
    assert contents(copy) == before


def test_a_blank_manifest_is_ours_and_any_other_is_not(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "my app"}')
    with pytest.raises(simtrial.InputError, match="holds something else"):
        run(tmp_path)
    empty(tmp_path / "manifest.json")
    for name in (".DS_Store", "._.simtrial.lock"):
        (tmp_path / name).write_text("Finder was here")
    assert len(run(tmp_path, replicates=1).trials) == 4


def test_stray_copies_are_neither_counted_nor_deleted(unbroken, copy):
    originals = [min(copy.glob(pattern)) for pattern in ("events/*", "batches/*")]
    strays = [shutil.copy(path, path.with_stem(f"{path.stem} (copy)")) for path in originals]
    again = run(copy)
    assert (len(again.trials), len(again.events)) == (16, len(pd.read_parquet(unbroken / "events")))
    assert all(path.exists() for path in strays)


def test_a_file_is_synced_before_it_gets_its_name(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda file: seen.append((os.fstat(file).st_size, path.exists())))
    folders.write_whole(path := tmp_path / "file", b"whole")
    assert seen == [(5, False)]


def test_a_drive_that_cannot_sync_is_still_written_to(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.EINVAL, "Invalid argument")))
    folders.write_whole(tmp_path / "file", b"whole")
    assert (tmp_path / "file").read_bytes() == b"whole"


@pytest.mark.parametrize("error", [OSError(errno.ENOLCK, "No locks available"), NotImplementedError()])
def test_a_drive_that_cannot_lock_is_used_with_a_warning(copy, monkeypatch, error):
    monkeypatch.setattr(folders.FileLock, "acquire", Mock(side_effect=error))
    with pytest.warns(UserWarning, match="without locks"):
        assert len(run(copy).trials) == 16


@pytest.mark.skipif(os.name != "posix", reason="Windows locks by other means")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.EOPNOTSUPP])
def test_on_a_drive_without_flock_a_killed_run_keeps_no_other_node_out(copy, monkeypatch, code):
    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(code, os.strerror(code))))
    (copy / ".simtrial.lock").write_text("4242\nanother-node\n")
    with pytest.warns(UserWarning, match="without locks"):
        assert len(run(copy).trials) == 16


def test_a_table_with_no_rows_still_has_columns(tmp_path):
    results = run(tmp_path, replicates=1, rule=False)
    for name in ("sampling", "boundaries"):
        table = pq.read_table(tmp_path / f"{name}.parquet")
        assert len(table) == 0
        assert table.column_names == ["variant", "policy", "replicate"]
        assert not any(map(pa.types.is_null, table.schema.types))
    assert results.manifest["versions"]["numba"] == version("numba")


def test_what_a_killed_run_had_set_aside_is_cleared(unbroken, copy):
    for path in (copy / "trials.parquet", min(copy.glob("events/*"))):
        path.rename(path.with_name(f".simtrial.{path.name}"))
    assert_same_tables(run(copy).folder, unbroken)
    assert {path.name for path in copy.rglob(".*")} <= {".simtrial.lock"}


@pytest.mark.parametrize("room", [2, 3, 6])
def test_a_full_disk_leaves_no_half_written_file(unbroken, tmp_path, monkeypatch, room):
    files = iter(range(room))

    def fill_up(file):
        if next(files, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(simtrial.RunError, match=r"No space left.*Make room"):
            run(tmp_path)
    assert len([path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".lock"]) == room
    with pytest.warns(UserWarning, match="unfinished"):
        unfinished = simtrial.load(tmp_path)
    assert len(list(logs_of(unfinished))) == len(unfinished.trials) == (room > 2)
    assert_same_tables(run(tmp_path).folder, unbroken)


@pytest.mark.parametrize("name", ["summary.csv", "trials.parquet"])
def test_a_file_held_open_is_named_and_nothing_is_deleted(copy, monkeypatch, name):
    def as_on_windows(change):
        def guarded(*paths, **options):
            if copy / name in map(Path, paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return change(*paths, **options)

        return guarded

    for change in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, change, as_on_windows(getattr(os, change)))
    monkeypatch.setattr(folders, "PAUSES", (0,))
    before = contents(copy)
    with pytest.raises(simtrial.RunError, match=f"{name}.*Excel, close it"):
        run(copy, replicates=5)
    assert contents(copy) == before
    assert run(copy).manifest["complete"]


def test_logs_that_were_not_kept_are_rebuilt(unbroken, tmp_path):
    run(tmp_path, keep_events=1)
    few, whole = simtrial.load(tmp_path), simtrial.load(unbroken)
    assert_frame_equal(few.trials, whole.trials, check_exact=True)
    assert_frame_equal(few.events, whole.events.query("replicate == 0").reset_index(drop=True))
    assert len(logged_trials(few)) == 4
    which = {"policy": "b", "variant": "seed=2", "replicate": 3}
    assert_frame_equal(few.log(**which), whole.log(**which), check_exact=True)
    few.trials["value"] += 0.01
    with pytest.raises(simtrial.InputError, match="no longer comes out as it was stored"):
        few.log(**which)


def test_a_log_is_rebuilt_after_the_folder_has_moved_with_the_studys_files(tmp_path):
    (home := tmp_path / "é").mkdir()
    shutil.copy(Path(__file__).parents[2] / "examples/catch_up.py", home)
    pd.DataFrame({"arm": [0, 1] * 20, "x": range(40), "y": range(40)}).to_csv(home / "pilot.csv")
    population = {"kind": "table", "file": home / "pilot.csv", "folds": 1, "covariates": ["x"]}
    policy = {"kind": f"{home / 'catch_up.py'}:CatchUp", "estimator": "linear"}
    replay = study(policy, population=population | {"arm": "arm", "outcome": "y"}, patients=12, keep_events=0)
    log = simtrial.run(replay, home / "out", jobs=1, progress=False).log("p")
    home = home.rename(tmp_path / "moved")
    assert_frame_equal(simtrial.load(home / "out").log("p"), log)
    (home / "pilot.csv").unlink()
    with pytest.raises(simtrial.InputError, match=r"pilot\.csv.*If a file has moved"):
        simtrial.load(home / "out").log("p")


def test_keep_events_may_change_between_runs(unbroken, tmp_path):
    none = run(tmp_path, keep_events=0)
    assert none.events.empty
    assert not list((tmp_path / "events").iterdir())
    assert_same_tables(run(tmp_path).folder, unbroken)
    assert_same_tables(run(tmp_path, keep_events=1).folder, unbroken)


def test_a_further_table_needs_only_its_rows(tmp_path, monkeypatch):
    measure, looks_by_trial = worker.measure, iter([0] * 4 + [1] * 4 + [2] * 4)

    def with_looks(trial):
        return replace(measure(trial), looks=[{"look": n + 1} for n in range(next(looks_by_trial))])

    monkeypatch.setattr(worker, "measure", with_looks)
    run(tmp_path, replicates=3)
    looks = table_of(simtrial.load(tmp_path), "looks")
    assert list(looks) == ["variant", "policy", "replicate", "seed", "look"]
    assert looks["look"].tolist() == [1, 1, 2] * 4
