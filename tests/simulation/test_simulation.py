import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import polydiag
from polydiag import Fault, LinearModel, PolydiagError, simulate
from polydiag._support.recursion import BlockRecursion
from polydiag._support.response import frequency_response


def random_system(seed, states, radius=0.95):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((states, states))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    return A, *(rng.standard_normal(shape) for shape in ((states, 2), (3, states), (3, 2)))


@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([1, 31, 32, 33, 700, 8300]))
def test_block_recursion_matches_dlsim(seed, states, samples):
    system = random_system(seed, states, radius=0.999)
    rng = np.random.default_rng(seed)
    inputs, start = rng.standard_normal((samples + 1, 2)), rng.standard_normal(states)
    _, outputs, path = scipy.signal.dlsim((*system, 1), inputs, x0=start)
    ours, end = BlockRecursion(*system).run(start, inputs[:-1])
    np.testing.assert_allclose(ours, outputs[:-1], atol=1e-9)
    np.testing.assert_allclose(end, path[-1], atol=1e-9)


def test_frequency_response_of_a_large_system():
    A, B, C, D = random_system(0, 90)
    points = np.exp(1j * np.linspace(0, 3, 400))
    for point, gain in zip(points[::57], frequency_response(A, B, C, D, points)[::57], strict=True):
        np.testing.assert_allclose(gain, C @ np.linalg.solve(point * np.eye(90) - A, B) + D, 1e-9)


def test_sampling_matches_scipy():
    system = random_system(1, 4)
    sampled = LinearModel(*system).sample(0.3)
    reference = scipy.signal.cont2discrete(system, 0.3)
    for ours, theirs in zip(
        (sampled.A, sampled.Bu, sampled.C, sampled.Du), reference, strict=False
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-13)
    assert sampled.rounding > 0


def test_a_step_fault_around_an_operating_point():
    model = LinearModel(
        A=[[-2]], Bu=[[2]], C=[[1]], faults="all", operating_point={"u1": 5, "y1": 100}
    )
    log = simulate(model, 50, dt=0.1, inputs=5, faults={"f_u1": Fault(3, start=10)})
    expected = 100 + 3 * (1 - np.exp(-2 * np.clip(log["time"] - 1, 0, None)))
    np.testing.assert_allclose(log["y1"], expected)


def test_fault_profiles():
    assert Fault(2, start=1, stop=5, ramp=2).profile(6).tolist() == [0, 1, 2, 2, 2, 0]
    assert Fault(start=1, period=4).profile(7, 3).tolist() == [0, 3, 3, 0, 0, 3, 3]


def test_noise_has_the_stated_covariance():
    R = [[2, 1], [1, 3]]
    model = LinearModel(A=[[0.5]], C=[[1], [0]], dt=1, noise={"R": R, "Q": [3]})
    measured = simulate(model, 200_000)[["y1", "y2"]].cov()
    np.testing.assert_allclose(measured, np.add(R, [[3 / (1 - 0.25), 0], [0, 0]]), atol=0.08)


def test_the_singular_example_obeys_its_first_order_relation():
    log = simulate(polydiag.load_model(polydiag.example_path("singular")), 50)
    relation = log.y1[:-1] - np.diff(log.y2) - np.diff(log.u1) + log.u2[:-1]
    assert np.abs(log.y1).max() > 1
    np.testing.assert_allclose(relation, 0, atol=1e-9)


def test_process_noise_passes_through_an_algebraic_equation():
    model = LinearModel(E=[[1, 0], [0, 0]], A=-np.eye(2), C=[[0, 1]], noise={"Q": [0, 4]})
    assert simulate(model.sample(0.1), 20_000)["y1"].std() == pytest.approx(2, rel=0.03)


def test_an_unstable_plant_is_held_by_logged_inputs():
    model = LinearModel(A=[[1.5]], Bu=[[1]], C=[[1]], dt=1)
    log = simulate(model, 5000)
    assert np.abs(log.y1).max() < 20
    np.testing.assert_allclose(log.y1[1:], 1.5 * log.y1[:-1] + log.u1[:-1], atol=1e-9)
    with pytest.raises(PolydiagError, match="diverges"):
        simulate(model, 5000, inputs=1)


def test_a_log_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("polydiag.simulation._simulate.memory_limit", lambda: 2**32)
    with pytest.raises(PolydiagError, match="GB"):
        simulate(polydiag.load_model(polydiag.example_path("f16")), 50_000_000)


def test_a_feedback_function_sees_the_outputs():
    model = LinearModel(A=[[2]], Bu=[[1]], C=[[1]], dt=1, initial={"x1": 8})
    log = simulate(model, 4, inputs=lambda time, outputs: {"u1": -1.5 * outputs["y1"]})
    assert log.y1.tolist() == [8, 4, 2, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": None}, "give dt"),
        ({"faults": "f_u"}, "Did you mean 'f_u1'"),
        ({"faults": {"f_u1": Fault(start=10)}}, "past the log's end"),
        ({"inputs": {"u1": [1, 2]}}, "there are 10 samples"),
        ({"samples": 10**12}, "samples must be"),
        ({"stabilise": True}, "Did you mean 'stabilize'"),
    ],
)
def test_mistakes_are_named(arguments, message):
    model = LinearModel(A=[[-1]], Bu=[[1]], C=[[1]], faults="all")
    with pytest.raises(PolydiagError, match=message):
        simulate(model, **{"samples": 10, "dt": 0.1} | arguments)
