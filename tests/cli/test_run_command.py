"""`polydiag run`."""

import json
import tracemalloc
from pathlib import Path

import batch_fleet
import pytest

import polydiag
from polydiag.cli._app import main
from polydiag.files.logs.formats import _text_blocks


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    polydiag.save(batch_fleet.diagnoser(), "monitor.json")
    batch_fleet.fleet(".")

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(["run", "monitor.json", *arguments])
        return ending.value.code, *capsys.readouterr()

    return run


def test_one_log_gives_a_summary_and_a_table(run):
    expected = batch_fleet.diagnoser().run(batch_fleet.log(1))
    status, out, err = run("log1.csv", "-o", "out.csv")
    assert (status, err) == (0, "")
    assert f"300 samples, {expected.ready.sum()} ready, {expected.alarm.sum()} alarms" in out
    assert polydiag.read_log("out.csv")["alarm"].tolist() == expected.alarm.tolist()
    summary = json.loads(run("log1.csv", "--json")[1])
    assert summary["faults"] == expected.named_first().to_dict()
    assert summary["episodes"] == len(expected.episodes())


def test_events_lead_and_are_those_of_the_result(run):
    log = batch_fleet.log(1, 900)
    log.loc[700:, "y3"] = None
    polydiag.write_log(log, "log1.csv")
    result, out = batch_fleet.diagnoser().run(log), run("log1.csv")[1]
    (event,) = result.events().itertuples()
    assert out.startswith("log1.csv: 1 event;")
    assert float(out.splitlines()[3].split()[3]) == pytest.approx(event.size, abs=1e-3)
    assert "Signals missing: 'y3' (200 samples, 22.2%)" in out
    assert "'f_y3'" in out.partition("Faults that could not be seen:")[2]
    summary = json.loads(run("log1.csv", "--json")[1])
    assert [(e["start"], e["end"], e["fault"]) for e in summary["incidents"]] == [event[1:4]]
    assert (
        summary["events"] == 1 and summary["unwatched"]["f_y3"] == result.unwatched.f_y3[700:].sum()
    )


def test_the_suffix_decides_what_is_written(run):
    assert run("log1.csv", "-o", "out.png")[1].startswith(run("log1.csv")[1])
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert run("log1.csv", "-o", "out.html")[0] == 2 and not Path("out.html").exists()


def test_a_batch_reports_its_failures_last_and_resumes(run):
    arguments = ["log0.csv", "absent.csv", "log2.csv", "-o", "out", "--workers", "1"]
    status, out, err = run(*arguments)
    assert status == 2
    assert [line.split()[-1] for line in out.splitlines()[1:4]] == ["done", "failed", "done"]
    assert err.startswith("error: 1 of 3 logs failed:\nabsent.csv: there is no such file")
    assert [item["reused"] for item in json.loads(run(*arguments, "--json")[1])] == [1, 0, 1]


def test_a_log_without_a_header_needs_names(run):
    expected = run("log0.csv")[1]
    Path("log0.csv").write_text(Path("log0.csv").read_text().partition("\n")[2])
    status, _, err = run("log0.csv")
    assert status == 2
    assert "--names" in err
    assert run("log0.csv", "--names", "time,u1,y1,y2,y3")[1] == expected


def test_numbered_columns_are_questioned_when_there_are_more_of_them(run):
    log = batch_fleet.log(0, 900)[:300].drop(columns="time")
    log.to_csv("bare.csv", header=False, index=False)
    polydiag.save(polydiag.fit(polydiag.read_log("bare.csv")), "monitor.json")
    assert run("bare.csv")[::2] == (0, "")
    log.to_csv("bare.csv", header=False)
    assert "no header and 5 columns" in run("bare.csv")[2]


def test_flags_reach_the_reader(run):
    expected = run("log0.csv")[1]
    log = batch_fleet.log(0).rename(columns={"time": "clock", "y1": "a=b"})
    polydiag.write_log(log.assign(clock=log.index * 100)[::-1], "log0.csv")
    flags = ["--column", "a=b=y1", "--time", "clock", "--time-unit", "ms"]
    status, _, err = run("log0.csv", *flags, "-o", "out.csv")
    assert (status, err.count("\n"), Path("out.csv").exists()) == (2, 1, False)
    assert "goes backwards at lines 3, 4" in err
    assert run("log0.csv", *flags, "--resample", "0.1")[1] == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log0.csv", "-o", "./log0.csv"], "overwrite the input"),
        (["log0.csv", "-o", "monitor.json"], "overwrite the input"),
        (["log0.csv", "log1.csv", "-o", "all.csv"], "must name a folder"),
        (["log0.csv", "log1.csv", "-o", "all.png"], "must name a folder"),
        (["log0.csv", "--column", "y1"], "NAME=SIGNAL"),
        (["log0.csv", "--column", "y1=z"], "log0.csv: The log is missing a column for 'y1'"),
    ],
)
def test_refusals(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_memory_does_not_grow_with_the_log(run, monkeypatch):
    monkeypatch.setattr(_text_blocks, "BLOCK_BYTES", 2**17)
    peaks = []
    for samples in (6_000, 36_000):
        polydiag.write_log(batch_fleet.log(0, samples), "long.csv")
        tracemalloc.start()
        status = run("long.csv", "-o", "out.csv")[0]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert status == 0
    assert peaks[1] < 1.3 * peaks[0]
