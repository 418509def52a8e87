"""Large models in doubles."""

import filter_plants as plants
import numpy as np
import scipy.io
import shared_data

import polydiag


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
