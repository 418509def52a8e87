"""The Chow-Willsky and observer designs, and large models in doubles."""

import filter_plants as plants
import numpy as np
import pytest
import scipy.io
import shared_data

import polydiag
from polydiag.methods.chow_willsky._parity_window import parity_functions, plant_of


@pytest.mark.parametrize("arithmetic", ["exact", "float"])
@pytest.mark.parametrize("method", ["chow_willsky", "universal_chow_willsky"])
def test_chow_willsky_reaches_the_isolability(method, arithmetic):
    for model, dt in [(plants.example("f16_gust"), 0.1), (plants.random_plant(0), 0.2)]:
        diagnoser = polydiag.design(model, method, dt, arithmetic=arithmetic)
        assert np.array_equal(plants.isolability(diagnoser), polydiag.analyze(model).isolability)
        plants.assert_follows_its_signature(diagnoser, model, dt, initial=1.0)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_only_the_universal_scheme_finds_the_lower_order(dt):
    methods = "chow_willsky", "universal_chow_willsky"
    assert [polydiag.design(plants.unreached(), m, dt).order for m in methods] == [2, 1]


@pytest.mark.parametrize("universal", [False, True])
def test_the_number_of_parity_functions_follows_from_the_minimal_basis(universal):
    for model in (plants.example("f16"), plants.unreached(), plants.masked()):
        degrees = polydiag.parity_basis(model, initial_state=("any", "zero")[universal]).degrees
        for horizon in range(4):
            found = parity_functions(
                plant_of(model, exact=True), model, (), horizon, universal=universal
            )
            assert len(found) == sum(max(0, horizon - degree + 1) for degree in degrees)


def test_floating_chow_willsky_breaks_down_aloud_on_a_stiff_plant():
    rates = 6.0 ** np.arange(9)
    model = polydiag.LinearModel(
        A=-np.diag(rates), Bu=rates[:, None], C=np.ones((1, 9)), faults="all"
    )
    with pytest.raises(polydiag.PolydiagError, match="Chow-Willsky scheme"):
        polydiag.design(model, "chow_willsky", arithmetic="float")
    assert polydiag.design(model, "chow_willsky", arithmetic="exact").checks["leakage"] < 1e-12
    assert polydiag.design(model, arithmetic="float").checks["leakage"] < 1e-8


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("f16", {"horizon": 1}, "A horizon of 2 does"),
        ("f16", {"horizon": -1}, "whole number"),
        ("singular", {}, "descriptor model"),
    ],
)
def test_chow_willsky_refusals(name, options, message):
    with pytest.raises(polydiag.PolydiagError, match=message):
        polydiag.design(plants.example(name), "chow_willsky", **options)


def test_the_observer_design_decouples_at_a_higher_order():
    for model in (plants.masked(), plants.random_plant(2)):
        observer, minimal = (polydiag.design(model, m, 0.1) for m in ("observer", "minimal_basis"))
        assert observer.signature.equals(minimal.signature)
        assert observer.details["observer_order"] == model.states
        assert min(observer.details["orders"]) >= model.states > max(minimal.details["orders"])
        plants.assert_follows_its_signature(observer, model, 0.1, initial=1.0)


def test_the_continuous_observer_design_decouples():
    assert polydiag.design(plants.masked(), "observer").checks["leakage"] < 1e-11


def modal_plant(modes, **changes):
    rng = np.random.default_rng(0)
    blocks = [[[-0.02 * w, w], [-w, -0.02 * w]] for w in np.linspace(1, 25, modes)]
    B, C = rng.standard_normal((2 * modes, 2)), rng.standard_normal((3, 2 * modes))
    A = scipy.linalg.block_diag(*blocks)
    return polydiag.LinearModel(A=A, Bu=B[:, :1], Bd=B[:, 1:], C=C, faults="all", **changes)


def test_a_large_plant_is_designed_in_doubles():
    model = modal_plant(45)
    diagnoser = polydiag.design(model, dt=0.1)
    assert np.array_equal(plants.isolability(diagnoser), np.eye(4))
    assert max(diagnoser.details["orders"]) <= 90
    plants.assert_follows_its_signature(diagnoser, model, 0.1, initial=1.0)


def test_a_large_continuous_descriptor_plant_is_designed_in_doubles():
    plain = modal_plant(45)
    E, A = np.pad(np.eye(90), (0, 1)), scipy.linalg.block_diag(plain.A, -1)
    Bu, C = np.vstack([plain.Bu, [1]]), np.hstack([plain.C, np.ones((3, 1))])
    diagnoser = polydiag.design(polydiag.LinearModel(E=E, A=A, Bu=Bu, C=C, faults="actuators"))
    points = 1j * np.geomspace(0.1, 300, 30)
    filters = plants.response(diagnoser.state_space(), points)
    fault = filters[:, :, :3] @ plants.response((plain.A, plain.Bu, plain.C, 1), points)
    assert np.abs(fault + filters[:, :, 3:]).max() < 1e-10 * np.abs(fault).max()


def test_the_cd_player_of_120_states():
    data = scipy.io.loadmat(shared_data.shared_path("data/slicot/cdplayer.mat"))
    model = polydiag.LinearModel(A=data["A"], Bu=data["B"], C=data["C"], faults="actuators")
    diagnoser = polydiag.design(model, dt=1e-3)
    plants.assert_follows_its_signature(diagnoser, model, 1e-3, initial=0.0, tolerance=1e-7)
