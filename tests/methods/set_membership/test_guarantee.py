"""No trajectory of the model may alarm, and yet the tests must not be dull."""

import numpy as np
import pytest
from scipy.optimize import linprog
from uncertain_models import RandomPlant, cascade, continuous_tanks, tanks

import polydiag
from polydiag import UncertainModel

PLANTS = {
    "one sensor": ((2, 1), {"nonlinear": True}),
    "three states, one sensor": ((3, 1, 1, 1), {}),
    "uncertain sensors": ((2, 2, 2, 1), {"uncertain_sensors": True, "nonlinear": True}),
    "dependent rows": ((3, 3), {"dependent": True, "offset": 1e4}),
    "no noise": ((3, 3), {"dependent": True, "noisy": False}),
    "disturbance": ((3, 3, 1, 1, 1), {"offset": 10}),
    "a bank": ((2, 3, 1, 1), {"faults": "all"}),
    "many variables": ((6, 6, 4, 4), {"nonlinear": True}),
}


def largest_distance(diagnoser, log):
    result = diagnoser.run(log)
    assert result.ready.mean() > 0.5
    return result.residuals[result.ready].to_numpy().max()


def test_a_million_samples_at_the_bounds():
    rng = np.random.default_rng(0)
    flows = np.repeat(10 ** rng.uniform(-6, 0, (2000, 2)), 500, axis=0)
    log = polydiag.simulate(tanks(), inputs=flows, uncertainty="extreme")
    assert -1e-6 < largest_distance(polydiag.design(tanks()), log) <= 0
    assert polydiag.design(tanks(), guaranteed=False).run(log[:10_000]).alarm.sum() > 100


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("name", PLANTS)
def test_corners_of_random_plants(name, seed):
    sizes, traits = PLANTS[name]
    plant = RandomPlant(seed, *sizes, **traits)
    diagnoser, log = polydiag.design(plant.model, pieces=3 if seed else None), plant.log()
    assert -0.5 < largest_distance(diagnoser, log) <= 0
    spikes = np.arange(len(log["y1"])) % 13 == 6
    log["y1"] = log["y1"] + spikes * 1e3 * (1 + np.nanmax(np.abs(list(log.values()))))
    assert diagnoser.run(log).alarm[spikes].all()


def test_the_same_attack_defeats_the_papers_form():
    plant = RandomPlant(0, 2, 1, nonlinear=True)
    assert largest_distance(polydiag.design(plant.model, guaranteed=False), plant.log(200)) > 1e-3


def test_terms_beyond_the_budget_are_bounded_not_lost(monkeypatch):
    from polydiag.methods.set_membership import _enclosure

    plant = RandomPlant(0, 3, 2, 2, 1, nonlinear=True)
    log = plant.log()
    full = polydiag.design(plant.model).run(log).residuals
    monkeypatch.setattr(_enclosure, "_EXTRA_GENERATORS", 1)
    monkeypatch.setattr(_enclosure, "_MOST_SIDES", 4)
    lumped = polydiag.design(plant.model).run(log).residuals
    assert (lumped <= full + 1e-9).all(axis=None) and (lumped < full - 0.01).any(axis=None)


def test_a_continuous_plant_is_covered_though_its_sampling_is_not_exact():
    model = continuous_tanks(noise={"bound": 1e-5})
    log = polydiag.simulate(model, 3000, dt=3, inputs=1e-3, uncertainty="extreme")
    assert -1e-3 < largest_distance(polydiag.design(model, dt=3), log) <= 0
    assert largest_distance(polydiag.design(model.sample(3)), log) > 0.01


@pytest.mark.parametrize("size", [1e-320, 1e-160, 1.0, 1e90])
def test_any_size_of_state_without_noise(size):
    model = cascade(2, [0, 1], noise=None, initial=[size, -size])
    log = polydiag.simulate(model, 2500, inputs=0, uncertainty="extreme")
    assert largest_distance(polydiag.design(model), log) <= 0


def test_large_states_that_cancel_in_an_output():
    A = [["0.5 + 0.1*v", 0.3], ["0.1 + 0.1*v", 0.7]]
    model = UncertainModel(A, [1, 1], [[1, -1], [1, 0]], varying="v", dt=1, initial=[1e9 + 1, 1e9])
    log = polydiag.simulate(model, 300, inputs=1e9 / 3, uncertainty="extreme")
    assert largest_distance(polydiag.design(model), log) <= 0


def test_precision_covers_a_coarse_log():
    log = polydiag.simulate(tanks(), 3000, inputs=0.1, uncertainty="extreme").astype("float32")
    assert largest_distance(polydiag.design(tanks()), log) > 0
    assert largest_distance(polydiag.design(tanks(), precision=2**-24), log) <= 0


def test_the_guarantee_costs_the_tanks_little():
    plant = tanks(faults="actuators")
    log = polydiag.simulate(plant, 5000, inputs=1.4e-3, faults={"f_q1": -9e-4})
    ours, paper = (polydiag.design(tanks(), guaranteed=x).run(log).alarm for x in (True, False))
    assert not (ours & ~paper).any() and ours.sum() > 0.9 * paper.sum() > 1000


def test_with_noise_alone_the_test_is_exact():
    model = cascade(2, [0, 1], C=[[1, 0], [1, 1], [0, 2]]).nominal()
    diagnoser = polydiag.design(model, "set_membership")
    log = polydiag.simulate(model.replace(noise={"bound": 0.002}), 30)
    distances = diagnoser.run(log).residuals["distance"]
    observed, ones = np.vstack([model.C, model.C @ model.A]), np.ones((6, 1))
    for k in range(1, 30):
        Y = log[list(model.outputs)][k - 1 : k + 1].to_numpy().ravel()
        Y = (Y - np.r_[0, 0, 0, model.C @ model.Bu @ [log.u1[k - 1]]]) / 0.001
        limits = np.block([[observed, -ones], [-observed, -ones]])
        least_noise = linprog([0, 0, 1], limits, np.r_[Y, -Y], bounds=(None, None)).fun
        assert distances[k] + 1 == pytest.approx(least_noise, rel=1e-4)
    assert distances.min() < 0 < distances.max()


def test_pieces_open_the_eyes_of_a_test_with_a_wide_determinant():
    model = cascade(3, [2], 0.3)
    log = polydiag.simulate(model, 60, inputs=0, uncertainty="extreme")
    log.loc[40, "y1"] += 10
    with pytest.warns(polydiag.PolydiagWarning, match="may miss faults of any size"):
        assert not polydiag.design(model, pieces=1).run(log).alarm[40]
    assert polydiag.design(model).run(log).alarm[40]
