"""Simulation of equation models, against closed forms and scipy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from sequential_models import example, motor, pendulum, pipes

import polydiag
from polydiag import EquationModel, Fault, PolydiagError, simulate


def first_order(*equations, **keywords):
    return EquationModel(
        [*equations, "y = x"], unknowns="x", inputs="u", outputs="y", faults="f", check=False,
        **keywords,
    )  # fmt: skip


def test_water_tanks_agree_with_solve_ivp():
    u = np.random.default_rng(0).uniform(0.5, 1.5, 30)
    faults = {"fc1": Fault(0.3, start=5, ramp=10), "fl2": Fault(0.2, start=8, period=6), "fh2": 0.5}
    log = simulate(example("water_tanks"), dt=2, inputs=u, faults=faults, noise=False, truth=True)

    def rates(time, h, flow, clog, leak):
        q = 0.5 * np.sqrt(h) * [1 - clog, 1]
        return [0.8 * (flow - q[0]), 0.6 * (q[0] * (1 - leak) - q[1])]

    levels = [np.array([4.0, 4.0])]
    for held in log[["u1", "fc1", "fl2"]].to_numpy()[:-1]:
        levels.append(
            solve_ivp(rates, (0, 2), levels[-1], args=tuple(held), rtol=1e-11, atol=1e-12).y[:, -1]
        )
    np.testing.assert_allclose(log[["y1", "y2"]], np.add(levels, [0, 0.5]), atol=1e-8)
    np.testing.assert_allclose(log["y3"], 0.5 * np.sqrt(log["h1"]) * (1 - log["fc1"]))
    assert log["fl2"][8:14].tolist() == [0.2] * 3 + [0] * 3


def test_a_linear_model_gives_the_same_log_as_equations():
    linear, u = example("f16"), np.random.default_rng(1).standard_normal((40, 3))
    settings = {"inputs": u, "disturbances": 0.5, "faults": "f2", "noise": False}
    expected = simulate(linear, **settings)
    np.testing.assert_allclose(
        simulate(EquationModel.from_linear(linear), **settings), expected, atol=1e-10
    )


def test_feedback_sees_noisy_outputs_before_its_input_applies():
    model = first_order("der(x) = u + f", initial={"x": 1}, noise={"R": 0.01})
    log = simulate(model, 50, dt=0.1, inputs=lambda time, y: [time - 2 * y["y"]], truth=True)
    np.testing.assert_allclose(log["u"], log["time"] - 2 * log["y"])
    np.testing.assert_allclose(np.diff(log["x"]), 0.1 * log["u"][:-1], atol=1e-12)
    assert 0.07 < np.std(log["y"] - log["x"]) < 0.13


def test_process_noise_enters_the_derivative():
    log = simulate(first_order("der(x) = u", noise={"Q": 4}), 2000, dt=0.5, inputs=0)
    assert np.diff(log["y"]).std() == pytest.approx(1, rel=0.05)


def test_a_stiff_plant_starts_at_rest_at_its_operating_point():
    log = simulate(motor(), 20, dt=0.1, inputs=8, noise=False)
    np.testing.assert_allclose(log["yi"], 8 - 0.05 * log["yw"], atol=1e-6)
    np.testing.assert_allclose(0.05 * log["yi"], 0.03 + 0.00015 * (log["yw"] - 100), atol=1e-7)


def test_default_inputs_keep_the_plant_near_its_start():
    tanks = simulate(example("water_tanks"), 2000, dt=0.5, noise=False)
    assert 3 < tanks["y1"].min() < 3.9 and 4.1 < tanks["y1"].max() < 5
    assert simulate(pendulum(upright=True), 500, dt=0.02)["y"].abs().max() < 0.3
    assert simulate(pendulum(upright=True), 200, dt=0.02, stabilize=False)["y"].abs().max() > 1


def test_an_algebraic_loop_is_satisfied():
    log = simulate(pipes(), 50, truth=True, noise=False)
    np.testing.assert_allclose(log.eval("n**2 - 0.2*q**2 - 0.1*q"), log.eval("q2 + q2**3"))
    np.testing.assert_allclose(log.eval("2*q1**2"), log["yp"])


def test_an_unknown_that_is_left_free_can_be_given():
    log = simulate(example("triple"), 3, unknowns={"x": [1, 2, 3]}, faults={"f2": 10}, noise=False)
    assert log[["y1", "y2"]].to_numpy().tolist() == [[1, 11], [2, 12], [3, 13]]


def test_a_tank_may_run_empty_only_within_a_declared_range():
    equation, settings = "der(x) = u - sqrt(x)", {"dt": 0.25, "inputs": 0, "initial": {"x": 1}}
    log = simulate(first_order(equation, ranges={"x": "nonnegative"}), 14, **settings)
    np.testing.assert_allclose(log["y"], (1 - log["time"] / 2).clip(0) ** 2, atol=1e-6)
    with pytest.raises(PolydiagError, match=r"breaks down at sample [89].*ranges"):
        simulate(first_order(equation), 14, **settings)


def test_friction_that_sticks_does_not_stall():
    log = simulate(first_order("der(x) = u - sign(x)"), 8, dt=0.3, inputs=0, initial={"x": 1})
    np.testing.assert_allclose(log["y"], (1 - log["time"]).clip(0), atol=1e-3)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (lambda: first_order("x = der(u)"), {}, "differentiating"),
        (lambda: first_order("x = u", "x = 2*u"), {}, "no unknown left"),
        (lambda: first_order(structure={"map": ["x", "u"]}), {}, "only the structure"),
        (lambda: first_order("x = k*u", parameters={"k": "symbolic"}), {}, "substitute"),
        (lambda: first_order("x = g(u)", functions={"g": {"arguments": 1}}), {}, "bind"),
        (lambda: first_order("x = u"), {"initial": {"x": 1}}, "equations determine"),
        (lambda: first_order("x = u"), {"stabilise": True}, "Did you mean 'stabilize'"),
    ],
)
def test_what_cannot_be_simulated_is_refused(model, settings, message):
    with pytest.raises(polydiag.PolydiagError, match=message):
        simulate(model(), 5, dt=1, **settings)


def test_an_option_of_another_kind_of_model_is_refused():
    model = polydiag.EquationModel(["y = u"], inputs="u", outputs="y")
    with pytest.raises(polydiag.PolydiagError, match="EquationModel: 'uncertainty'"):
        polydiag.simulate(model, uncertainty="extreme")
