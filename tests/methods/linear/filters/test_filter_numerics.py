"""The parts of the designs, each against an identity or a library routine."""

import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import filter_plants as plants
import flint
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import polydiag
from polydiag.methods.linear.filters import _injection as injection
from polydiag.methods.linear.filters import _tuning as tuning
from polydiag.methods.linear.filters._merit import Goal
from polydiag.methods.linear.filters._poles import from_sections, to_sections
from polydiag.methods.linear.filters._tustin import to_continuous, to_discrete
from polydiag.methods.linear.precise import Frame, PreciseSystem, Space
from polydiag.methods.linear.precise._ball_arithmetic import PrecisionLost, balls, rounded
from polydiag.methods.linear.precise._orthonormal import realize
from polydiag.methods.linear.precise._space import whitening_poles

POLES = np.array([0.9, 0.9, -0.2, 0.5 + 0.6j, 0.5 - 0.6j])


@pytest.fixture(autouse=True)
def precision():
    with flint.ctx.workprec(600):
        yield


@pytest.mark.parametrize("discrete", [True, False])
def test_a_realization_is_output_normal_and_has_the_transfer_function(discrete):
    numerator, poles = np.random.default_rng(0).standard_normal((6, 2)), POLES - (not discrete)
    A, _, C, _ = system = realize(balls(numerator), poles, discrete=discrete)
    assert np.allclose(A.T @ A - np.eye(5) if discrete else A + A.T, -C.T @ C)
    points = np.array([2j, 1.5 + 1j])
    expected = np.polynomial.polynomial.polyval(points, numerator) / np.polyval(
        np.poly(poles), points
    )
    ratios = plants.response(system, points)[:, 0] / expected.T
    assert np.allclose(ratios, ratios[0, 0])


def test_whitening_poles_flatten_the_spectrum():
    noise = np.random.default_rng(1).standard_normal((7, 2))
    poles, points = whitening_poles(balls(noise), 0.9), 0.9 * np.exp(1j * np.linspace(0, 3, 9))
    spectrum = (np.abs(np.polynomial.polynomial.polyval(points, noise)) ** 2).sum(axis=0)
    ratios = spectrum / np.abs(np.polyval(np.poly(poles), points)) ** 2
    assert np.abs(poles).max() < 0.9 and np.allclose(ratios, ratios[0])


def test_sections_hold_the_poles():
    assert np.allclose(np.poly(from_sections(to_sections(POLES, 0.95), 0.95)), np.poly(POLES))


def test_uncertain_numbers_are_not_rounded():
    with pytest.raises(PrecisionLost):
        rounded(np.array([flint.arb(1), flint.arb(0.5, 1e-12)]))


@pytest.mark.parametrize("seed", range(6))
def test_ball_arithmetic_finds_the_exact_degrees(seed):
    model = plants.random_plant(seed, 5, disturbances=seed % 2) if seed else plants.unreached()
    system, blind = PreciseSystem(model, None), model.faults[: seed % 3]
    assert system.relations(blind).degrees == polydiag.parity_basis(model, blind).degrees
    from_rest = [len(row) - 1 for row in system.rows_from_rest(blind)]
    assert from_rest == polydiag.parity_basis(model, blind, "zero").degrees


def test_the_search_has_the_right_gradient():
    model = plants.random_plant(3, disturbances=0)
    relations = PreciseSystem(model, Fraction(1, 10)).relations(())
    goal = Goal(np.eye(5, 3), False, [0, 2, 3], np.array([1, 2, 0.5]), np.array([1, 0, 1], bool))
    frame = tuning._Rated(goal.space(relations, 3), POLES[2:], goal, 8.0)
    search = tuning.Search(frame, free_poles=True)
    x = np.concatenate([np.linspace(1, 2, len(frame.noise)), search.sections + 0.3])
    numerical = scipy.optimize.approx_fprime(x, lambda x: search.loss(x)[0])
    assert np.allclose(search.loss(x)[1], numerical, atol=1e-5)


def test_doubles_and_balls_find_the_same_frame(monkeypatch):
    relations = PreciseSystem(plants.random_plant(3, disturbances=0), Fraction(1, 2)).relations(())
    space, points = Space(relations, 3, np.eye(5, 3), [0, 2]), np.array([1.1, 1j])
    quick = Frame(space, POLES[2:])
    monkeypatch.setattr(Frame, "_in_doubles", lambda *_: None)
    sure = Frame(space, POLES[2:])
    assert quick.row(np.ones(8)).weights.dtype == float
    first, second = (frame.gains(points) for frame in (quick, sure))
    assert np.allclose(first.conj().mT @ first, second.conj().mT @ second)


def test_designs_in_threads_equal_those_made_alone():
    jobs = [(plants.motor(), 0.1), (plants.springs(4), 0.05), (plants.masked(), 0.02)]

    def stored(job):
        return polydiag.design(job[0], dt=job[1], poles=-2).to_dict()

    alone, interval = [*map(stored, jobs)], sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(3) as pool:
            assert [*pool.map(stored, jobs * 2)] == alone * 2
    finally:
        sys.setswitchinterval(interval)
    assert flint.ctx.prec == 600


def random_system(seed, states=12):
    rng = np.random.default_rng(seed)
    shapes = (states, states), (states, 3), (2, states), (2, 3)
    A, B, C, D = (rng.standard_normal(shape) for shape in shapes)
    return injection.System(A / 3, B, C, D)


@pytest.mark.parametrize("seed", range(3))
def test_mirroring_keeps_the_null_space_and_bounds_the_poles(seed):
    system = random_system(seed)
    stable = injection.SchurForm(system, np.eye(3)).stabilized(0.1)
    assert np.abs(np.linalg.eigvals(stable.A)).max() <= np.exp(-0.1)
    before, after = (plants.response(each, [1j])[0] for each in (system, stable))
    assert np.abs(after @ scipy.linalg.null_space(before)).max() < 1e-12 * np.abs(after).max()


def test_newton_steps_approach_the_kalman_filter():
    A, B, C, D = system = random_system(4, states=5)
    stable = injection.SchurForm(system, np.eye(3)).stabilized(0.05)
    found = injection.towards_kalman(stable, np.eye(3), 0.0)
    P = scipy.linalg.solve_discrete_are(A.T, C.T, B @ B.T, D @ D.T, s=B @ D.T)
    K = (A @ P @ C.T + B @ D.T) @ np.linalg.inv(C @ P @ C.T + D @ D.T)
    assert np.allclose(np.poly(found.A), np.poly(A - K @ C), atol=0.02)


def test_tustins_map_keeps_the_transfer_matrix():
    system, s = random_system(5), np.array([0.3j, 4j])
    image, expected = to_discrete(system, 7.0), plants.response(system, s)
    assert np.allclose(plants.response(image, (7 + s) / (7 - s)), expected)
    assert np.allclose(plants.response(to_continuous(image, 7.0), s), expected)
