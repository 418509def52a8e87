"""Many logs: the same results on any executor, failures kept apart, and resuming."""

import json
import os
import shutil
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from pathlib import Path

import batch_fleet
import numpy as np
import pandas as pd
import pytest
from batch_fleet import diagnoser, fleet

from polydiag import PolydiagError, PolydiagWarning, read_log, run_logs, save, write_log
from polydiag.cli._app import main
from polydiag.files.logs.formats import _text_blocks
from polydiag.service.batch import _run
from polydiag.service.batch._summary import LONGEST_KEPT, Tally


def contents(table):
    return [Path(path).read_bytes() for path in table["output"]]


def assert_same(table, reference):
    pd.testing.assert_frame_equal(table.drop(columns="output"), reference.drop(columns="output"))
    assert contents(table) == contents(reference)


@pytest.fixture
def logs(tmp_path):
    return fleet(tmp_path / "logs")


@pytest.fixture
def reference(logs, tmp_path):
    return run_logs(diagnoser(), logs, tmp_path / "reference", workers=1)


def test_streamed_results_are_those_of_one_run(logs, tmp_path, monkeypatch):
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 2000)
    table = run_logs(diagnoser(), logs[0].parent, tmp_path / "out", workers=1)
    assert table["fault"].tolist() == ["f_y1", "f_y2", "f_y3"]
    for row in table.itertuples():
        result, written = diagnoser().run(read_log(row.log)), read_log(row.output)
        assert (row.samples, row.alarms) == (300, result.alarm.sum())
        np.testing.assert_allclose(written[result.residuals.columns], result.residuals, atol=1e-9)
        assert written["diagnosis"].fillna("").tolist() == result.to_frame()["diagnosis"].tolist()


@pytest.mark.parametrize("rows", [1, 7, 64, 300])
def test_episodes_are_counted_across_chunks(rows):
    log, tally, monitor = batch_fleet.log(1), Tally(diagnoser(0.3)), diagnoser(0.3).stream()
    for start in range(0, len(log), rows):
        tally.add(monitor.run(log[start : start + rows]))
    result, summary = diagnoser(0.3).run(log), tally.to_dict()
    longest = result.episodes().sort_values("alarms", ascending=False, kind="stable")
    assert summary["episodes"] == len(longest) > LONGEST_KEPT
    assert summary["longest_episodes"] == longest[:LONGEST_KEPT].iloc[:, :5].to_dict("records")
    assert summary["faults"] == result.named_first().to_dict()
    times = [[event["start"], event["end"]] for event in summary["incidents"]]
    assert times == result.events()[["start", "end"]].to_numpy().tolist() != []


def test_threads_keep_each_logs_warnings_apart(logs, tmp_path):
    write_log(batch_fleet.log(1).drop(index=50), logs[1])
    with ThreadPoolExecutor(3) as threads, pytest.warns(PolydiagWarning, match="log1.*line 52"):
        table = run_logs(diagnoser(), logs, executor=threads)
    assert table["warnings"].map(len).tolist() == [0, 1, 0]


def test_processes_give_the_same_and_survive_a_killed_worker(logs, reference, tmp_path):
    deadly = write_log(batch_fleet.log(0).assign(u1=666), tmp_path / "deadly.csv")
    fatal = batch_fleet.Fatal.from_dict(diagnoser().to_dict())
    with pytest.warns(PolydiagWarning, match="1 of 4 logs failed.*deadly.csv.*status 9"):
        table = run_logs(fatal, [*logs, deadly], tmp_path / "out", workers=2)
    assert contents(table[:3]) == contents(reference)
    assert table["alarms"][:3].tolist() == reference["alarms"].tolist()
    assert not list((tmp_path / "out").glob("deadly*"))


def test_a_dask_cluster_gives_the_same(logs, reference, tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    ) as cluster:
        address = cluster.scheduler_address
        assert address.startswith("tcp://127.0.0.1:")
        assert_same(run_logs(diagnoser(), logs, tmp_path / "out", executor=address), reference)
        save(diagnoser(), tmp_path / "monitor.json")
        paths = [tmp_path / "monitor.json", *logs, "absent.csv", "-o", tmp_path / "out"]
        with pytest.raises(SystemExit, match="2"):
            main(["run", *map(str, paths), "--scheduler", address, "--json"])
    again = json.loads(capsys.readouterr().out)
    assert [summary["reused"] for summary in again] == [True, True, True, False]


def test_logs_lost_with_a_broken_executor_are_run_locally(logs, reference, tmp_path):
    class Broken:
        def submit(self, *_):
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    with pytest.warns(PolydiagWarning, match="executor broke down"):
        assert_same(run_logs(diagnoser(), logs, tmp_path / "out", executor=Broken()), reference)


def test_a_bad_log_loses_no_other_and_leaves_no_current_result(logs, reference, tmp_path):
    logs[1].write_text(logs[1].read_text().replace("\n20,", "\nx,"))
    with pytest.warns(PolydiagWarning, match="1 of 3 logs failed"):
        table = run_logs(diagnoser(), logs, tmp_path / "reference", workers=1)
    assert table["error"].notna().tolist() == [False, True, False]
    assert table["error"][1].startswith(f"{logs[1]}: line 202, column 'time'")
    assert not Path(reference["output"][1]).exists()


def test_an_interrupted_batch_resumes(logs, reference, tmp_path, monkeypatch):
    def interrupted(diagnoser, path, *rest, run=_run.run_log):
        if path.endswith("log2.csv"):
            raise KeyboardInterrupt
        return run(diagnoser, path, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_run, "run_log", interrupted)
        run_logs(diagnoser(), logs, tmp_path / "out", workers=1)
    table = run_logs(diagnoser(), logs, tmp_path / "out", workers=1)
    assert table["reused"].tolist() == [True, True, False]
    assert_same(table.assign(reused=False), reference)


def test_nothing_stale_is_reused(logs, reference, tmp_path):
    def reused(monitor=None, **options):
        table = run_logs(monitor or diagnoser(), logs, tmp_path / "reference", workers=1, **options)
        return table["reused"].tolist()

    before = logs[0].stat()
    logs[0].write_text(logs[0].read_text().replace("77", "78"))
    os.utime(logs[0], ns=(before.st_atime_ns, before.st_mtime_ns))
    Path(reference["output"][1]).write_text("edited")
    assert reused() == [False, False, True]
    Path(reference["output"][2]).with_suffix(".json").write_text("{")
    assert reused() == [True, True, False]
    assert not any(reused(resume=False))
    assert not any(reused(missing=[-999]))
    assert not any(reused(diagnoser(0.3), missing=[-999]))


def test_logs_of_one_name_do_not_collide_in_a_batch_or_between_batches(logs, tmp_path):
    twins = [tmp_path / folder / "day.csv" for folder in ("north", "south", "east")]
    for log, twin in zip(logs, twins, strict=True):
        twin.parent.mkdir()
        shutil.copy(log, twin)
    first = run_logs(diagnoser(), twins[0], tmp_path / "out")
    second = run_logs(diagnoser(), twins[1], tmp_path / "out")
    table = run_logs(diagnoser(), twins, tmp_path / "out", workers=1)
    assert table["output"][:2].tolist() == [first["output"][0], second["output"][0]]
    assert table["reused"].tolist() == [True, True, False]
    assert len(set(contents(table))) == 3


def test_an_input_is_never_overwritten(logs):
    lookalike = shutil.copy(logs[1], logs[0].with_name("log0.result.csv"))
    with pytest.raises(PolydiagError, match="would overwrite the input"):
        run_logs(diagnoser(), [logs[0], lookalike], logs[0].parent)
    assert lookalike.read_bytes() == logs[1].read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "1 or more"),
        ({"executor": 4}, "use workers"),
        ({"executor": "scheduler", "workers": 2}, "only one"),
        ({"output_format": "xls"}, "Did you mean 'xlsx'"),
        ({"seperator": ";"}, "Did you mean 'separator'"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(PolydiagError, match=message):
        run_logs(diagnoser(), ["a.csv", "b.csv"], **options)
