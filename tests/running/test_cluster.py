"""A real Dask cluster on loopback."""

import socket
import sys
import threading
import time
from concurrent.futures import Future
from unittest.mock import Mock

import cloudpickle
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster
from small_studies import INTERVAL, assert_same_tables, study

import simtrial
from simtrial.results import batches
from simtrial.running import pools
from simtrial.running.shipping import Parcel

SLOW = """
import time
from simtrial import Decision, Policy

class Slow(Policy):
    def start(self):
        time.sleep(0.1)

    def decide(self, x, evidence):
        return Decision(0.5)
"""


def test_a_cluster_gives_the_same_tables_with_no_shared_files_and_a_worker_lost(tmp_path):
    rng = np.random.default_rng(0)
    data, plug_in, out = tmp_path / "pilot.csv", tmp_path / "slow.py", tmp_path / "cluster"
    pd.DataFrame({"arm": ["a", "b"] * 100, "x": rng.normal(size=200), "y": rng.normal(size=200)}).to_csv(data)
    plug_in.write_text(SLOW)
    population = {"kind": "table", "file": data, "arm": "arm", "outcome": "y", "covariates": ["x"]}
    policies = {"active": INTERVAL, "slow": {"kind": f"{plug_in}:Slow", "estimator": "linear"}}
    replay = study(population=population, policies=policies, replicates=4, patients=40)
    data.unlink()
    plug_in.unlink()
    simtrial.run(replay, tmp_path / "here", jobs=1, progress=False)
    options = {"processes": True, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # With no failure allowed, one lost worker does what many would: Dask gives up on all that it held.
    options["scheduler_kwargs"] = {"allowed_failures": 0}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:
        victim = psutil.Process(next(iter(client.run(lambda: __import__("os").getpid()).values())))
        finished_at_the_kill = []

        def kill_mid_run():
            deadline = time.monotonic() + 120
            while len(list(out.glob("batches/*.zip"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.02)
            victim.kill()
            finished_at_the_kill.append(sum(len(batch.span) for batch in batches.found_in(out)))

        killer = threading.Thread(target=kill_mid_run)
        killer.start()
        simtrial.run(replay, out, scheduler=cluster.scheduler_address, progress=False)
        killer.join()
    assert 2 <= finished_at_the_kill[0] < 40
    assert_same_tables(tmp_path / "here", out)


def test_a_trial_that_kills_every_worker_is_given_up():
    pool, lost = pools.Cluster(None, Mock()), Future()
    lost.set_exception(KilledWorker("task", None, 3))
    failures = [pool.result(lost, range(5, 9)).failure for _ in range(pools.MOST_RESUBMISSIONS + 1)]
    assert not any(failures[:-1])
    assert "keeps killing" in failures[-1]


def test_a_worker_on_another_python_refuses_the_work_unopened(monkeypatch):
    parcel, refused, ours = Parcel("work", []), Future(), f"3.{sys.version_info.minor}"
    with monkeypatch.context() as patch, pytest.raises(simtrial.RunError) as refusal:
        patch.setattr(cloudpickle, "loads", Mock(side_effect=AssertionError))
        patch.setattr(sys, "version_info", (3, 99, 0))
        parcel.open()
    refused.set_exception(refusal.value)
    failure = pools.Cluster(None, Mock()).result(refused, range(3)).failure
    assert failure.index("3.99") < failure.index(ours)
    assert "RunError" not in failure


def test_a_cluster_with_no_workers_is_waited_for_with_one_warning(monkeypatch):
    monkeypatch.setattr(pools, "SECONDS_TO_CONNECT", -1)
    pool = pools.Cluster(None, Mock(nthreads=dict))
    with pytest.warns(UserWarning, match="no workers") as warned:
        assert pool.slots() == pool.slots() > 0
    assert len(warned) == 1


def test_a_scheduler_that_does_not_answer_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(simtrial.InputError, match="no Dask scheduler answers"):
            simtrial.run(study(), tmp_path / "out", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
