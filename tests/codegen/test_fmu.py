"""FMUs, validated and run by FMPy."""

import subprocess
import zipfile
from dataclasses import replace

import hand_made
import numpy as np
import pytest

import polydiag
from polydiag.cli import main

fmpy = pytest.importorskip("fmpy")
from fmpy.validation import validate_fmu  # noqa: E402

AWKWARD = ['<a href="x">&amp;', "höhe\n]]>", "alarm"]


@pytest.fixture(scope="module", params=[2, 3])
def case(request, tmp_path_factory):
    model = hand_made.plant()
    diagnoser = replace(hand_made.diagnoser(model, rule="2-of-3"), units={"y1": "°C", "u1": "m/s"})
    folder = tmp_path_factory.mktemp("fmu")
    (path,) = polydiag.export(diagnoser, "fmu", folder, "mon", fmi_version=request.param)
    log = polydiag.simulate(model, 200, faults={model.faults[1]: polydiag.Fault(3, start=100)})
    return str(path), diagnoser, log


def test_fmpy_validates_it_and_reproduces_run(case):
    path, diagnoser, log = case
    assert validate_fmu(path) == []
    inputs = [v for v in fmpy.read_model_description(path).modelVariables if v.causality == "input"]
    assert [(v.name, v.unit) for v in inputs] == [("y1", "°C"), ("y2", None), ("u1", "m/s")]
    found = fmpy.simulate_fmu(
        path, stop_time=19.9, input=log.to_records(index=False), output_interval=0.1
    )
    found, result = found[1:], diagnoser.run(log[:-1])  # a step's outputs come at its end
    for name in diagnoser.residuals:
        np.testing.assert_allclose(found[name], result.residuals[name], atol=1e-9)
    assert (found["alarm"] == result.alarm).all() and (found["ready"] == result.ready).all()
    items = np.array([None, *diagnoser.faults, "unknown"])[found["fault"]]
    expected = [
        names[0] if names else "unknown" if alarm else None
        for names, alarm in zip(result.diagnosis, result.alarm, strict=True)
    ]
    assert list(items) == expected and diagnoser.faults[1] in expected


def test_a_shorter_step_takes_the_same_samples_and_a_longer_one_is_refused(case, capsys):
    path, diagnoser, log = case
    run = {"stop_time": 19.9, "input": log.to_records(index=False)}
    found = fmpy.simulate_fmu(path, output_interval=0.025, **run)[1::4]
    np.testing.assert_allclose(found["r1"], diagnoser.run(log[:-1]).residuals["r1"], atol=1e-9)
    with pytest.raises(Exception, match="DoStep"):
        fmpy.simulate_fmu(path, output_interval=0.2, **run)
    assert "needs its inputs every 0.1 s" in capsys.readouterr().out


def test_thresholds_widen_outside_the_logs_range(tmp_path):
    model = hand_made.plant(fault_sizes=dict.fromkeys(hand_made.plant().faults, 100))
    diagnoser = polydiag.design(
        model, evidence=False, fit_model=False, normal=polydiag.simulate(model, 600)
    )
    inputs = 8 * np.sin(np.arange(200) / 20)[:, None] ** 3
    log = polydiag.simulate(model, 200, inputs=inputs, seed=1)
    log["y1"] *= 1.08
    (path,) = polydiag.export(diagnoser, "fmu", tmp_path, "mon")
    found = fmpy.simulate_fmu(
        str(path), stop_time=19.9, input=log.to_records(index=False), output_interval=0.1
    )[1:]
    narrow = replace(diagnoser.decision, widest=np.ones(len(diagnoser.tests)))
    result, rigid = diagnoser.run(log[:-1]), replace(diagnoser, decision=narrow).run(log[:-1])
    assert (rigid.alarm & ~result.alarm).sum() > 10
    assert (found["alarm"] == result.alarm).all()
    assert (found["unfamiliar"] == result.unfamiliar).all()


def test_thresholds_are_parameters(case):
    path, diagnoser, log = case
    high = {f"threshold.{name}": 1e9 for name in diagnoser.tests}
    run = {"stop_time": 19.9, "input": log.to_records(index=False), "output_interval": 0.1}
    assert not fmpy.simulate_fmu(path, start_values=high, **run)["alarm"].any()


@pytest.mark.parametrize("version", [2, 3])
def test_names_stay_text_and_sources_suffice(version, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    model = hand_made.plant(name=AWKWARD[0], outputs=AWKWARD[:2], inputs=AWKWARD[2:])
    diagnoser = replace(
        hand_made.diagnoser(model), descriptions={"alarm": "</x>\0"}, units={"alarm": '"<'}
    )
    written = polydiag.export(diagnoser, "fmu", tmp_path, "mon", fmi_version=version)
    assert "no binary" in str(written) and validate_fmu(str(written.files[0])) == []
    names = [v.name for v in fmpy.read_model_description(str(written.files[0])).modelVariables]
    assert names[:4] == [AWKWARD[0], "höhe\\n]]>", "alarm", "alarm_"]
    with zipfile.ZipFile(written.files[0]) as archive:
        archive.extractall(tmp_path)
    command = "cc -std=c99 -Wall -Wextra -pedantic -Werror -fsyntax-only sources/mon_fmu.c"
    subprocess.run(command.split(), cwd=tmp_path, check=True)


def test_the_command_line_writes_one(tmp_path):
    saved = polydiag.save(hand_made.diagnoser(), tmp_path / "saved.json")
    polydiag.write_log(polydiag.simulate(hand_made.plant(), 200), tmp_path / "log.csv")
    options = ["--fmi-version", "3", "--float32", "--normal", str(tmp_path / "log.csv")]
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(saved), "fmu", "-o", str(tmp_path), *options])
    assert fmpy.read_model_description(str(tmp_path / "monitor.fmu")).fmiVersion == "3.0"
    with zipfile.ZipFile(tmp_path / "monitor.fmu") as archive:
        assert b"alarms differ from the design's on 0.00%" in archive.read("sources/monitor.h")
