"""Telling models apart, on example 6.1 of Varga (2017) and against the chordal distance."""

import filter_plants as plants
import numpy as np
import pandas as pd
import pytest
from exported import assert_exports_agree

import polydiag

A = [
    [-0.4492, 0.046, 0.0053, -0.9926],
    [0, 0, 1, 0.0067],
    [-50.8436, 0, -5.2184, 0.722],
    [16.4148, 0, 0.0026, -0.6627],
]
B = np.array([[0.0004, 0.0011], [0, 0], [-1.4161, 0.2621], [-0.0633, -0.1205]])


def aircraft(shares=(100, 50, 0), **changes):
    return {
        f"{a}/{b}": polydiag.LinearModel(
            A=A, Bu=(B * [a, b] / 100).round(6), C=np.eye(4), **changes
        )
        for a in shares
        for b in shares
    }


def lag(gain, **changes):
    return polydiag.LinearModel(Gu=[[f"{gain}/(s+1)"]], **changes)


def test_example_6_1_has_nine_first_order_filters_each_zero_for_its_own_model():
    models, points = aircraft(), 1j * np.geomspace(0.01, 100, 9)
    diagnoser = polydiag.design(models)
    assert diagnoser.details["orders"] == [1] * 9
    for name, model in models.items():
        gains = np.abs(plants.residual_gains(diagnoser, model, points)[0]).max(axis=(0, 2))
        own = np.array(diagnoser.residuals) == name
        assert gains[own] < 1e-12 and (gains[~own] > 1e-4).all()


@pytest.mark.parametrize("from_log", [False, True])
def test_the_model_that_holds_is_named(from_log, tmp_path):
    noisy = aircraft((100, 0), noise={"R": 1e-4})
    logs = {name: polydiag.simulate(model, 1500, dt=0.1) for name, model in noisy.items()}
    normal = polydiag.simulate(noisy["100/100"], 3000, dt=0.1, seed=1) if from_log else None
    diagnoser = polydiag.design(aircraft((100, 0)) if from_log else noisy, dt=0.1, normal=normal)
    assert diagnoser.run(logs.pop("100/100")).alarm.mean() < 0.03
    for name, log in logs.items():
        assert np.mean([found[:1] == (name,) for found in diagnoser.run(log).diagnosis]) > 0.97
    plants.assert_saves(diagnoser, log[:50], tmp_path)


def transfers(k):
    def model(gain, more=""):
        Gu = [[f"{gain * k}/((10*s+1)*({2 / k}*s+1)){more}"], [f"{gain / k}/({5 * k}*s+1){more}"]]
        return polydiag.LinearModel(Gu=Gu, noise={"R": 1e-5})

    return {"healthy": model(1), "weak": model(0.9), "slow": model(1, "/(0.7*s+1)")}


def unstable(k):
    def model(gain, leak=1):
        A = [[0.2 * k, 1], [0, -leak / k]]
        return polydiag.LinearModel(A=A, Bu=[[0], [gain * k]], C=np.eye(2), noise={"R": 1e-5})

    return {"healthy": model(1), "weak": model(0.95), "leaky": model(1, 1.08)}


def springs(k):
    model = polydiag.LinearModel(
        A=[[0, 1], ["-k", "-c"]],
        Bu=[[0], [3]],
        C=[[1, 0]],
        parameters={"k": 4 * k, "c": 0.8 / k},
        noise={"R": 1e-5},
    )
    return {"healthy": model, "soft": model.substitute(k=3.8 * k)}


def delayed(k):
    def model(gain, more=0):
        delay = {"input_delays": [3 * k + more], "noise": {"R": 1e-5}}
        return polydiag.LinearModel(A=[[-0.5 * k]], Bu=[[gain * k]], C=[[1]], **delay)

    return {"healthy": model(1), "weak": model(0.9), "late": model(1, 0.3)}


@pytest.mark.parametrize("family", [transfers, unstable, springs, delayed])
def test_rivals_follow_the_fit_and_are_rehearsed(family):
    """The plant is further from the healthy model than its rivals are."""
    true = family(1.1)
    normal = polydiag.simulate(true["healthy"], 2000, dt=0.5, seed=2)
    diagnoser = polydiag.design(family(1), normal=normal)
    assert diagnoser.run(polydiag.simulate(true["healthy"], 1000, dt=0.5)).alarm.mean() < 0.04
    for name in diagnoser.faults:
        diagnosis = diagnoser.run(polydiag.simulate(true[name], 400, dt=0.5)).diagnosis[50:]
        assert np.mean([found[:1] == (name,) for found in diagnosis]) > 0.9
        assert diagnoser.rehearsal.loc[name, "named"] > 0.9


def test_the_rehearsal_tells_what_an_unfitted_design_misses():
    true = springs(1.1)
    normal, soft = (polydiag.simulate(model, 1000, dt=0.5) for model in true.values())
    with pytest.warns(polydiag.PolydiagWarning, match="'soft' would be missed"):
        diagnoser = polydiag.design(springs(1), normal=normal, fit_model=False)
    assert diagnoser.rehearsal.loc["soft", "detected"] < 0.1 > diagnoser.run(soft).alarm.mean()


@pytest.mark.filterwarnings("error::polydiag.PolydiagWarning")
def test_a_noisier_rival_is_named_for_noise_and_for_nothing_else():
    quiet, loud = {"R": 1e-4}, {"R": 1e-1}
    models = {
        "healthy": lag(2, noise=quiet),
        "loud": lag(2, noise=loud),
        "weak": lag(1.8, noise=quiet),
    }
    diagnoser = polydiag.design(models, normal=polydiag.simulate(models["healthy"], 1000, dt=0.2))
    assert (diagnoser.rehearsal["named"] > 0.9).all()
    for name in diagnoser.faults:
        diagnosis = diagnoser.run(polydiag.simulate(models[name], 200, dt=0.2)).diagnosis[30:]
        assert np.mean([found[:1] == (name,) for found in diagnosis]) > 0.9


def test_the_distance_is_the_chordal_one():
    diagnoser = polydiag.design({"weak": lag(0.5), "healthy": lag(2)})
    G = 1 / (1j * np.geomspace(1e-3, 1e3, 999) + 1)
    chordal = abs(1.5 * G) / np.sqrt((1 + abs(2 * G) ** 2) * (1 + abs(0.5 * G) ** 2))
    assert diagnoser.faults == ("weak",)
    assert diagnoser.checks["least_distance"] == pytest.approx(chordal.max(), 1e-3)


def test_a_plant_that_no_rival_fits_better_is_not_named():
    models = {"healthy": lag(2, noise={"R": 1e-4}), "weak": lag(1)}
    result = polydiag.design(models, dt=0.1).run(polydiag.simulate(lag(3), 200, dt=0.1))
    assert result.alarm[20:].all() and set(result.diagnosis[20:]) == {()}


def test_signals_are_matched_by_name_and_offsets_count(tmp_path):
    two = {"Gu": [["1/(s+1)"], [2]], "outputs": ["a", "b"], "noise": {"R": 1e-4}}
    swapped = {"Gu": two["Gu"][::-1], "outputs": ["b", "a"], "operating_point": {"b": 1}}
    models = {"healthy": polydiag.LinearModel(**two), "biased": polydiag.LinearModel(**swapped)}
    log = pd.DataFrame({"a": 0.0, "b": [0.0] * 30 + [1.0] * 30, "u1": 0.0})
    diagnoser = polydiag.design(models, dt=0.1)
    diagnosis = diagnoser.run(log).diagnosis
    assert diagnosis[29] == () and diagnosis[59] == ("biased",)
    assert_exports_agree(diagnoser, log, tmp_path)


def test_models_that_are_alike_are_warned_of():
    with pytest.warns(polydiag.PolydiagWarning, match="'b' and 'c' cannot be told apart"):
        polydiag.design({"a": lag(1), "b": lag(2), "c": lag("4/2")})


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lag(2, outputs=["z1"]), "same signals"),
        (polydiag.LinearModel(A=[[0.5]], Bu=[[1]], C=[[1]], dt=1), "is discrete"),
        (lag(2, Gd=[[1]]), "cannot be ruled out"),
        ("stuck.toml", "only a LinearModel"),
    ],
)
def test_a_model_that_cannot_be_compared_is_refused(other, words):
    with pytest.raises(polydiag.PolydiagError, match=words):
        polydiag.design({"healthy": lag(1), "other": other})
