"""`design` for rival models and for estimators."""

import json

import pytest

import polydiag
from polydiag.cli import main


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {
        name: polydiag.LinearModel(Gu=[[f"{gain}/(s+1)"]], faults="actuators", noise={"R": 1e-4})
        for name, gain in {"plant": 2, "weak": 1, "b": 4}.items()
    }
    for name, model in made.items():
        polydiag.save_model(model, f"{name}.toml")
    return made


def design(words, status=0):
    with pytest.raises(SystemExit) as stop:
        main(["design", "plant.toml", *words.split(), "--dt", "0.1", "--json"])
    assert stop.value.code == status


def test_rivals_are_named_by_their_files_or_as_given(models, capsys):
    design("weak.toml strong=b.toml -o d.json")
    assert json.loads(capsys.readouterr().out)["details"]["models"] == ["healthy", "weak", "strong"]
    result = polydiag.load_diagnoser("d.json").run(polydiag.simulate(models["b"], 100, dt=0.1))
    assert result.diagnosis.iloc[-1][0] == "strong"


def test_an_estimator_returns_the_fault(models):
    design("--estimate all --option bandwidth=3 -o d.json")
    log = polydiag.simulate(models["plant"], 200, dt=0.1, faults={"f_u1": 0.7})
    estimates = polydiag.load_diagnoser("d.json").run(log).residuals["f_u1"]
    assert estimates[100:].mean() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("weak.toml weak=b.toml", "named 'weak'"),
        ("weak.toml -o weak.toml", "also an input"),
        ("weak.toml --estimate all", "for one model"),
        ("--estimate f_u2", "Did you mean 'f_u1'"),
        ("--estimate all --option poles=-1", "poles"),
    ],
)
def test_refusals(models, capsys, words, message):
    design(words, status=2)
    assert message in capsys.readouterr().err
