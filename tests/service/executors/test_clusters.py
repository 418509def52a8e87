"""A Dask cluster that fails under way. It lives in this process, and is reached by no socket."""

import os
import threading
import time

import batch_fleet
import pandas as pd
import pytest

from polydiag import PolydiagWarning, compare, run_logs
from polydiag.service.executors import _dask, _gathering, executor_for, outcomes_of
from polydiag.service.executors._choice import ThisProcess

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture
def client(tmp_path, monkeypatch):
    monkeypatch.setattr(_dask, "FIRST_WORKER_SECONDS", 0)
    monkeypatch.setattr(_dask, "NEXT_WORKER_SECONDS", 0)
    monkeypatch.setattr(_gathering, "_CHECK_SECONDS", 0.05)
    monkeypatch.setattr(_gathering, "local", lambda workers: ThisProcess())
    options = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, dashboard_address=None,
            scheduler_kwargs=options, local_directory=tmp_path / "dask", silence_logs=100,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False, timeout=5) as client,
    ):  # fmt: skip
        yield client


MISHAPS = {
    "no workers": lambda client: client.cluster.scale(0),
    "scheduler": lambda client: client.cluster.sync(client.cluster.scheduler.close),
    "client is closed": lambda client: client.close(),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_finished_work_is_kept_and_the_rest_is_done_here(client, mishap, tmp_path):
    def work(task):
        on_cluster = threading.current_thread() is not threading.main_thread()
        while on_cluster and task and not os.path.exists(tmp_path / "over"):
            time.sleep(0.01)
        return task, on_cluster

    def advance(amount):
        if not (tmp_path / "begun").exists():
            (tmp_path / "begun").touch()
            client.cluster.workers[0].executors.clear()  # so that it leaves without waiting
            MISHAPS[mishap](client)

    try:
        with pytest.warns(PolydiagWarning) as caught, executor_for(client) as pool:
            done = outcomes_of(pool, work, range(3), advance, "tasks")
    finally:
        (tmp_path / "over").touch()
    assert done == [(0, True), (1, False), (2, False)]
    (said,) = [str(w.message) for w in caught if "2 of 3 tasks" in str(w.message)]
    assert mishap in said


def test_logs_and_campaigns_outlive_a_closed_client(client, tmp_path):
    client.close()
    logs, options = batch_fleet.fleet(tmp_path), {"runs": 2, "samples": 20, "model_errors": []}
    with pytest.warns(PolydiagWarning, match="client is closed.* 3 of 3 logs"):
        table = run_logs(batch_fleet.diagnoser(), logs, executor=client)
    pd.testing.assert_frame_equal(table, run_logs(batch_fleet.diagnoser(), logs, workers=1))
    with pytest.warns(PolydiagWarning, match="client is closed"):
        table = compare(batch_fleet.model(), "parity_space", executor=client, **options)
    assert table["detection_rate"].iloc[0] > 0.9
