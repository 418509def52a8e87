import json
import subprocess
import sys

import pandas as pd
import pytest
from shared_data import expected, shared_path

import polydiag
from polydiag.cli import main

F16 = str(polydiag.example_path("f16"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*words, status=0):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        if status:
            return printed.err
        return json.loads(printed.out) if "--json" in words else printed.out

    return call


def test_the_demo_names_its_fault(cli, tmp_path):
    summary = cli("demo", "--json")
    assert summary["diagnosed"] == summary["injected"]
    assert {path.suffix for path in (tmp_path / "polydiag-demo").iterdir()} >= {".png", ".c", ".h"}


@pytest.mark.parametrize(
    ("name", "dt"),
    [("jet_engine", 0.01), ("b767", 0.01), ("drum_boiler", 0.5), ("distillation", 5)],
)
def test_real_plants_go_all_the_way(cli, name, dt, tmp_path):
    model = shared_path(f"cases/{name}.toml"), "--set", "noise.R=1e-10"
    assert cli("analyze", *model, "--json")["degrees"] == expected(name)["degrees"]
    assert cli("design", *model, "--dt", dt, "-o", "d.json", "--json")["checks"]["leakage"] < 1e-8
    cli("simulate", *model, "--dt", dt, "-n", 6000, "--fault", "fy1=1@5000", "-o", "log.csv")
    cli("run", "d.json", "log.csv", "-o", "out.csv")
    alarm = polydiag.read_log(tmp_path / "out.csv")["alarm"].astype(bool)
    assert alarm[:5000].mean() < 0.05
    assert alarm[5000:5020].mean() > 0.7
    assert cli("export", "d.json", "c", "-o", "c", "--json")["files"] == [
        "c/monitor.h",
        "c/monitor.c",
    ]


def test_from_logs_alone(cli):
    cli("simulate", F16, "-n", 3000, "-o", "normal.csv")
    cli("simulate", F16, "--fault", "f3@0", "--seed", 1, "-o", "f3.csv")
    cli("fit", "normal.csv", "--faulty", "f3=f3.csv", "--rule", "2-of-3", "-o", "d.json")
    cli("simulate", F16, "--fault", "f3", "--seed", 2, "-o", "new.csv")
    assert cli("run", "d.json", "new.csv", "--json")["faults"]["f3"] > 450


def test_simulate_replays_inputs(cli, tmp_path):
    first = cli("simulate", F16, "-n", 20, "--no-noise")
    (tmp_path / "first.csv").write_text(first)
    assert cli("simulate", F16, "--inputs", "first.csv", "--no-noise", "--seed", 9) == first


def test_a_new_model_is_simulated_with_times_in_units(cli):
    cli("new", "transfer", "-o", "plant.toml")
    assert "would be lost" in cli("new", "-o", "plant.toml", status=2)
    simulating = "simulate", "plant.toml", "--dt", "100ms", "-n", 40, "--truth", "-o", "log.csv"
    cli(*simulating, "--fault", "f_y1=2@2.5s:30")
    assert pd.read_csv("log.csv").query("f_y1 == 2").index.tolist() == [25, 26, 27, 28, 29]
    assert "@2.5s" in cli(*simulating, "--fault", "f_y1@2.5", status=2)


def test_compare_prints_an_object_per_method(cli):
    methods = ["--method", "minimal_basis", "--method", "sequential"]
    ours, other = cli("compare", F16, *methods, "--runs", 2, "-o", "table.csv", "--json")
    assert (ours["method"], ours["applies"], other["order"]) == ("minimal_basis", True, None)


def test_report_takes_dt_from_the_log(cli, tmp_path):
    (tmp_path / "m.toml").write_text(
        'faults = "all"\n[transfer]\nGu = [["1/(s+1)"], ["1/(s+2)"]]\n[noise]\nR = [1e-4, 1e-4]'
    )
    cli("simulate", "m.toml", "--dt", 0.05, "--fault", "f_y2", "-o", "log.csv")
    cli("report", "m.toml", "log.csv", "-o", "r.html")
    assert "Put down to: <code>f_y2</code>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["analyze", "absent.toml"], "no such file"),
        (["design", F16, "--method", "parity"], "Did you mean 'parity_space'"),
        (["design", F16, "--false-alarm", "5"], "between 0 and 1"),
        (["design", F16, "--option", "pole=0.5"], "Did you mean 'poles'"),
        (["design", F16, "--dt", "0.2"], "has dt = 0.1"),
        (["design", F16, "-o", F16], "also an input"),
        (["simulate", F16, "--fault", "f9"], "'f9'"),
        (["export", F16], "not a saved diagnoser"),
    ],
)
def test_a_refusal_is_one_message(cli, words, cause):
    (line,) = cli(*words, status=2).splitlines()
    assert line.startswith("error: ")
    assert cause in line


def test_import_and_help_load_no_heavy_library():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "polydiag", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "demo" in ran.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "sympy", "pandas", "matplotlib", "flint", "networkx"}
