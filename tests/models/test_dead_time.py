"""Dead time, against plants stepped on a grid so fine that every delay is a whole shift."""

from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import polydiag
from polydiag import EquationModel, Fault, LinearModel, PolydiagError, simulate
from polydiag.files.models import save_model

# Wood and Berry's distillation column: gain, time constant and dead time, in minutes.
COLUMN = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
WOOD_BERRY = [[f"{k}*exp(-{d}*s)/({t}*s + 1)" for k, t, d in row] for row in COLUMN]
FINE = 0.1


def shifted(values, delay):
    steps = round(delay / FINE)
    return np.r_[np.zeros(steps), values[: len(values) - steps]]


def lag(gain, time):
    return tuple(np.array([[x]]) for x in (-1 / time, gain / time, 1, 0))


def finely(system, inputs):
    return scipy.signal.dlsim(scipy.signal.cont2discrete(system, FINE), inputs)[1]


def outputs_both_ways(model, dt, **scenario):
    """With the delays as lags and as states, which must agree."""
    log = simulate(model, dt=dt, **scenario)
    np.testing.assert_allclose(simulate(model.sample(dt), **scenario), log, atol=1e-10)
    return log[list(model.outputs)].to_numpy()


def test_wood_and_berry_is_sampled_exactly():
    u = np.random.default_rng(0).normal(size=(80, 2))
    held = np.repeat(u, 4, axis=0)
    expected = [
        sum(finely(lag(k, t), shifted(held[:, j], d)) for j, (k, t, d) in enumerate(row))[::4]
        for row in COLUMN
    ]
    found = outputs_both_ways(LinearModel(Gu=WOOD_BERRY), 0.4, inputs=u)
    np.testing.assert_allclose(found, np.hstack(expected), atol=1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_input_and_output_delays_are_sampled_exactly(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = rng.normal(size=(4, 2, 2)) - np.r_[[3 * np.eye(2)], np.zeros((3, 2, 2))]
    before, after = rng.integers(0, 14, (2, 2)) / 10
    u = rng.normal(size=(30, 2))
    held = np.array([*map(shifted, np.repeat(u, 4, axis=0).T, before)]).T
    expected = np.array([*map(shifted, finely((A, B, C, D), held).T, after)]).T[::4]
    model = LinearModel(A, B, C, D, input_delays=before, output_delays=after)
    np.testing.assert_allclose(outputs_both_ways(model, 0.4, inputs=u), expected, atol=1e-11)


def test_sums_of_paths_and_pure_delays():
    model = LinearModel(Gu=[["(1 - exp(-2*s))/s"], ["3*exp(-1.5*s)"]])
    found = outputs_both_ways(model, 1, inputs=np.ones(5))
    np.testing.assert_allclose(found.T, [[0, 1, 2, 2, 2], [0, 0, 3, 3, 3]], atol=1e-12)


def test_an_actuator_fault_shares_its_delay_and_a_sensor_fault_has_none():
    model = LinearModel(
        [[0]], [[1]], [[1]], dt=2, input_delays={"u1": 4}, output_delays="6 s", faults="all"
    )
    for fault, first in (("f_u1", 7), ("f_y1", 1)):
        y = outputs_both_ways(model, 2, inputs=np.zeros(9), faults={fault: Fault(start="2 s")})
        assert np.flatnonzero(y)[0] == first


def test_an_unstable_pole_that_two_outputs_share_is_held():
    model = LinearModel(Gu=[["exp(-0.25*s)/(s - 1)"], ["2*exp(-0.55*s)/(s - 1)"]])
    log = simulate(model, 2000, dt=0.1)
    assert model.states == 1 and log.y1.abs().max() < 50
    np.testing.assert_allclose(log.y2[3:], 2 * log.y1[:-3], atol=1e-9)


def test_a_long_delay_runs_under_feedback_but_is_not_made_states():
    model = LinearModel(Gu=[["exp(-T*s)"]], parameters={"T": 1}).substitute(T=700)
    log = simulate(model, 1500, dt=1, inputs=lambda _, y: [y["y1"] + 1])
    assert log.y1[[699, 700, 1399, 1400]].tolist() == [0, 1, 1, 2]
    with pytest.raises(PolydiagError, match="limit is 500"):
        model.sample(1)


def test_nothing_reads_the_matrices_without_the_delays():
    model = LinearModel([[-1]], [[1]], [[1]], input_delays=[2])
    for use in (
        lambda: model.A,
        lambda: model.exact("Bu"),
        lambda: model.symbolic("C"),
        lambda: EquationModel.from_linear(model),
        lambda: polydiag.parity_basis(model),
    ):
        with pytest.raises(PolydiagError, match="dead time"):
            use()


def test_a_file_of_format_2_opens_with_its_delays():
    model = polydiag.load_model(Path(__file__).parents[1] / "fixtures/model_delayed_v2.toml")
    log = simulate(model, 130, dt=1, inputs=1)
    assert [np.flatnonzero(log[name])[0] for name in model.outputs] == [3, 123]


def test_delays_are_saved(tmp_path):
    model = LinearModel(Gu=WOOD_BERRY, input_delays=[0.5, 0], output_delays={"y2": "1 min"})
    copy = polydiag.load_model(save_model(model, tmp_path / "column.toml"))
    assert copy.transfer == model.transfer and copy.delays.longest == 67.5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"Gu": "exp(2*s)/(s + 1)"}, "not a dead time"),
        ({"Gu": "exp(-s^2)"}, "not a dead time"),
        ({"Gu": "1/(s + exp(-s))"}, "denominator"),
        ({"Gu": "1/z", "dt": 1, "input_delays": 0.5}, "whole number of samples"),
        ({"Gu": "1/s", "input_delays": {"u": 1}}, "Did you mean 'u1'"),
        ({"Gu": "1/s", "output_delays": -1}, "negative"),
    ],
)
def test_what_is_no_dead_time_is_refused(keywords, message):
    with pytest.raises(PolydiagError, match=message):
        LinearModel(**keywords)
