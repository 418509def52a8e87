"""Watching pipes and files, and resuming."""

import io
import json
import os
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import hand_made
import numpy as np
import pandas as pd
import pytest
from watching import diagnoser, expected, lines, log, story, watching

import polydiag
from polydiag import PolydiagError
from polydiag.cli._app import main
from polydiag.files.logs.tables import LogOptions
from polydiag.service.live import Watch
from polydiag.service.live._state import load_state, save_state
from polydiag.service.live.sources import _files

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def piped(tmp_path):
    """Watch some text on standard input, to its end."""

    def piped(text, by=None, state=None, **options):
        text = "".join(text).encode() if not isinstance(text, bytes) else text
        (tmp_path / "input").write_bytes(text)
        before = os.dup(0)
        with open(tmp_path / "input", "rb") as file:
            os.dup2(file.fileno(), 0)
        try:
            return list(Watch(by or diagnoser(), "-", LogOptions(**options), state=state).reports())
        finally:
            os.dup2(before, 0)
            os.close(before)

    return piped


def append(path, text):
    with open(path, "a") as file:
        file.write("".join(text))


def remarks(reports):
    return "\n".join(report.text for report in reports if hasattr(report, "text"))


def test_the_command_prints_while_the_pipe_is_open_and_resumes_after_sigterm(tmp_path, piped):
    saved, state = polydiag.save(diagnoser(), tmp_path / "d.json"), tmp_path / "state.json"
    command = [sys.executable, "-m", "polydiag", "watch", saved, "-", "--json", "--state", state]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write("".join(lines()[:102]).encode())
        process.stdin.flush()
        first = json.loads(process.stdout.readline())
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    assert (first["event"], first["fault"], first["time"], first["start"]) == expected()[0]
    assert story(piped(lines()[102:], state=state)) == expected()[1:]


def test_the_story_has_two_events():
    closed = [fault for what, fault, *_ in expected() if what == "close"]
    assert closed == ["f_y1", "f_y2"]


STAMPS = pd.Timestamp("2024-01-31 23:59:40") + pd.to_timedelta(np.arange(600) * 100, "ms")
SPELLINGS = {
    "semicolons": lambda t: ["Logger 7\n", "Rate;10\n", *lines(t, sep=";", decimal=",")],
    "spaces": lambda t: ["\ufeff# ", *lines(t, sep=" ")],
    "quotes": lambda t: [line[:-1] + "\r\n" for line in lines(t.assign(a="b,c"), quoting=1)],
    "units": lambda t: lines(
        t.assign(time=t.time * 1000).rename(columns={"time": "t [ms]", "y1": "Y1 (m)"})
    ),
    "since 1970": lambda t: lines(t.assign(time=1.7e12 + t.time * 1000)),
    "iso": lambda t: lines(t.assign(time=STAMPS)),
    "date and time": lambda t: lines(
        t.assign(date=STAMPS.strftime("%d.%m.%Y"), time=STAMPS.strftime("%H:%M:%S.%f"))
    ),
    "past midnight": lambda t: lines(t.assign(time=STAMPS.strftime("%H:%M:%S.%f"))),
    "no time": lambda t: lines(t.drop(columns="time")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_give_the_same_events_and_no_remark(piped, spelling):
    reports = piped(SPELLINGS[spelling](log()))
    assert [(r.what, r.event.fault) for r in reports] == [step[:2] for step in expected()]
    whole = diagnoser().run(log()).events().iloc[-1]
    assert reports[-1].event.size == pytest.approx(whole["size"])
    assert reports[-1].event.alarms == whole["alarms"]


def test_bad_lines_are_reported_and_skipped(piped):
    text = [line.encode() for line in lines()]
    text[300] = text[300].rpartition(b",")[0] + b",Bad\n"
    text[30:30] = [b"1,2\n", b"\xff\x00\n", b"x,1,2,3\n", b"7" * 2**21 + b"\n", text[0], b"\n"]
    reports = piped(b"".join(text))
    assert story(reports) == expected()
    places = [report.text.split()[3] for report in reports if getattr(report, "kind", 0) == "bad"]
    assert places == ["31", "32", "33", "34", "307,"]


def test_marks_of_a_missing_value_are_no_fault(piped):
    marked = log().astype({"y1": object})
    marked.loc[[280, 290, 300], "y1"] = ["-9.9e3", "Bad", "NULL"]
    reports = piped(lines(marked), missing=["-9.9e3", "bad"])
    assert story(reports) == expected() and not remarks(reports)


def test_a_gap_is_one_remark(piped):
    holed = log().drop(index=range(300, 308))
    assert remarks(piped(lines(holed))) == "8 sample(s) are missing after 29.9."


def test_a_flood_of_remarks_is_counted_not_printed(piped):
    reports = piped([*lines(), "oops\n" * 500])
    assert remarks(reports).count("is skipped") == 10 and "490 more" in reports[-1].text


def test_a_header_must_name_the_signals(piped):
    with pytest.raises(PolydiagError, match="missing a column for 'y2'"):
        piped(lines(log().rename(columns={"y2": "level"})))
    with pytest.raises(PolydiagError, match="--names"):
        piped(lines()[1:])
    assert story(piped(lines()[1:], names=list(log()))) == expected()
    renamed = lines(log().rename(columns={"y2": "level"}).assign(y2=0))
    assert story(piped(renamed, columns={"level": "y2"})) == expected()


def test_a_dead_sensor_and_a_wrong_rate_are_said(piped):
    dead = log().assign(y2=log().y2.mask(log().time.between(26, 35)))
    reports = piped(lines(dead))
    assert story(reports) == expected(dead)
    assert "No value of 'y2' for 50 samples, at 30.9" in remarks(reports)
    assert "Values of 'y2' again, at 35.1" in remarks(reports)
    assert "0.1 s apart" in remarks(piped(lines(log().assign(time=log().time * 1e4))))


@pytest.mark.parametrize("how", ["renamed", "copied and cut", "renamed while down"])
def test_a_file_is_followed_through_rotation_and_restart(tmp_path, how):
    path, state, text = tmp_path / "plant.csv", tmp_path / "state.json", lines()
    turned = lines(log()[["y2", "time", "y1", "u1"]])

    def rotate():
        if how == "copied and cut":  # with no header, and soon longer than before
            (tmp_path / "plant.csv.1").write_text("".join(text[:161]))
            path.write_text("".join(text[161:451]))
        else:
            append(path.rename(tmp_path / "plant.1.csv"), [text[150][9:], *text[151:161]])
            path.write_text("".join(turned[:1] + turned[161:451]))

    with watching(path, state=state, quiet_after=0.2) as first:
        first.wait_for("quiet")
        path.write_text("".join([*text[:150], text[150][:9]]))
        first.wait_for_samples(149)
        if how != "renamed while down":
            rotate()
            first.wait_for_samples(450)
    if how == "renamed while down":
        rotate()
    append(path, (text if how == "copied and cut" else turned)[451:])
    with watching(path, state=state) as second:
        second.wait_for_samples(600)
    assert story(first + second) == expected()
    assert first.kinds()[:3] == ["waiting", "quiet", "alive"]
    assert not {"bad", "gap", "twice"} & {*first.kinds(), *second.kinds()}


def monitors():
    for path in sorted(FIXTURES.glob("diagnoser_v1_*.json")):
        table = pd.read_csv(path.with_suffix(".csv"))
        yield pytest.param(lambda p=path, t=table: (polydiag.load_diagnoser(p), t), id=path.stem)
    for rule in ("cusum", "3-of-5"):
        yield pytest.param(lambda r=rule: (hand_made.diagnoser(rule=r), log()), id=rule)
    for name, normal in (("default", None), ("with a log", 1500)):

        def designed(normal=normal):
            normal = normal and polydiag.simulate(hand_made.plant(), normal, seed=5)
            return polydiag.design(hand_made.plant(), normal=normal), log()[:300]

        yield pytest.param(designed, id=name)


@pytest.mark.parametrize("made", list(monitors()))
def test_any_monitor_goes_on_from_its_saved_state(made, tmp_path):
    by, table = made()
    first, second, half = by.stream(), by.stream(), len(table) // 2
    first.run(table[:half])
    save_state(tmp_path / "state.json", first, "")
    load_state(tmp_path / "state.json", second, "")
    ours, theirs = second.run(table[half:]), first.run(table[half:])
    pd.testing.assert_frame_equal(ours.to_frame(), theirs.to_frame(), check_exact=True)
    pd.testing.assert_series_equal(ours.fault_size, theirs.fault_size, check_exact=True)
    assert not ours.residuals.equals(by.run(table[half:]).residuals)


def test_a_state_that_does_not_fit_is_not_used_and_another_file_is_not_lost(piped, tmp_path):
    state = tmp_path / "state.json"
    piped(lines()[:150], state=state)
    assert "another diagnoser" in remarks(piped(lines(), hand_made.diagnoser(), state))
    piped(lines()[:150], state=state)
    state.write_text(state.read_text().replace('"due": 149', '"due": 148'))
    reports = piped(lines(), state=state)
    assert "damaged" in reports[0].text and story(reports) == expected()
    state.write_text("notes")
    with pytest.raises(PolydiagError, match="would be lost"):
        piped(lines(), state=state)
    assert state.read_text() == "notes"


def test_a_diagnoser_learnt_from_logs_is_watched_as_it_is_run(piped):
    healthy = polydiag.simulate(hand_made.plant(), 4000, seed=5)
    by = polydiag.fit(healthy, window=1, false_alarm=0.001)
    assert story(piped(lines(), by)) == expected(by=by) != []


def test_memory_stays_flat(piped, monkeypatch):
    monkeypatch.setattr(_files, "_BLOCK", 2**13)
    piped(lines())
    peaks = []
    for count in (1_500, 6_000):
        text = io.BytesIO()
        rows = np.c_[np.arange(count) / 10, np.zeros((count, 2)), np.arange(count) % 300 < 50]
        np.savetxt(text, rows * [1, 1, 1, 9], "%.18e", ",", header="time,u1,y1,y2")
        text = text.getvalue()
        tracemalloc.start()
        assert len(piped(text)) > count / 300
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere/log.csv"], "is no file"),
        (["http://127.0.0.1/"], "Unknown kind of source"),
        (["-", "--wait", "0"], "positive"),
        (["-", "--hold", "y3"], "Unknown signal"),
        (["-", "--dt", "1"], "dt = 0.1"),
        (["-", "--insecure"], "are for mqtts"),
        (["-", "--state", "d.json"], "overwrite the input"),
    ],
)
def test_refusals(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    polydiag.save(diagnoser(), "d.json")
    with pytest.raises(SystemExit, match="2"):
        main(["watch", "d.json", *arguments])
    assert message in capsys.readouterr().err
