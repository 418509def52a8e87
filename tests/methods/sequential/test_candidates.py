"""Which generators exist, and that each computes what its equations say."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sequential_models import example, pipes

import polydiag
from polydiag import EquationModel
from polydiag.methods.sequential import candidates, diagnoser_from
from polydiag.methods.sequential._assembly import assemble
from polydiag.methods.sequential.generators._realization import Settings

TABLES = {
    "rising": {"x": [-3, 0, 3], "values": [-1, 0, 9]},
    "hill": {"x": [-3, 0, 3], "values": [0, 1, 0]},
}


def residuals(chosen, rows, dt=1.0, **settings):
    generator = assemble(
        [(c, Settings(dt, **settings)) for c in chosen],
        np.eye(len(chosen)),
        [c.name for c in chosen],
    )
    return generator.advance(generator.start(), np.asarray(rows, dtype=float))[0]


def inverting(formula, span, **options):
    """y = formula(x) and z = x. The generator of interest solves the first for x."""
    model = EquationModel(
        [f"y = {formula} + f", "z = x"], unknowns="x", outputs=["y", "z"], faults="f",
        ranges=span and {"x": span}, functions=TABLES, check=False,
    )  # fmt: skip
    return candidates(model, **options)


@pytest.mark.parametrize(
    ("formula", "span", "truth", "low", "high"),
    [
        ("3*x + 1", None, lambda x: 3 * x + 1, -2, 2),
        ("x^2", "positive", np.square, 0.1, 2),
        ("(x - 1)^2", [-5, 1], lambda x: (x - 1) ** 2, -2, 0.9),
        ("x^3", None, lambda x: x**3, -2, 2),
        ("1/x^2", "negative", lambda x: x**-2.0, -2, -0.1),
        ("x/(2 + x)", None, lambda x: x / (2 + x), -1, 2),
        ("2*sign(1 - x)*sqrt(3*abs(x - 1))", None,
         lambda x: 2 * np.sign(1 - x) * np.sqrt(3 * abs(x - 1)), -2, 3),
        ("x*abs(x)", None, lambda x: x * abs(x), -2, 2),
        ("exp(-2/x)", None, lambda x: np.exp(-2 / x), 0.5, 2),
        ("2^x", None, np.exp2, -2, 2),
        ("sin(x)", [2, 4], np.sin, 2, 4),
        ("cos(x)", [-3, 0], np.cos, -3, -0.1),
        ("tan(x)", [2, 4], np.tan, 2, 4),
        ("atan(x)", None, np.arctan, -2, 2),
        ("x^2 + x", "positive", lambda x: x**2 + x, 0.1, 2),
        ("x + x^3", None, lambda x: x + x**3, -20, 20),
        ("x + exp(x)", None, lambda x: x + np.exp(x), -5, 5),
        ("x + sqrt(x)", None, lambda x: x + np.sqrt(x), 1e-3, 5),
        ("if(x > 0, 2*x, x/3)", None, lambda x: np.where(x > 0, 2 * x, x / 3), -2, 2),
        ("rising(x)", None, lambda x: np.interp(x, [-3, 0, 3], [-1, 0, 9]), -2.9, 2.9),
    ],
)  # fmt: skip
def test_an_equation_with_one_solution_is_inverted(formula, span, truth, low, high):
    found, x = inverting(formula, span), np.random.default_rng(0).uniform(low, high, 30)
    assert [c.residual_equation for c in found] == ["e1", "e2"]
    np.testing.assert_allclose(residuals(found, np.c_[truth(x), x]), 0, atol=1e-9)
    np.testing.assert_allclose(residuals(found[1:], np.c_[truth(x), x + 1]), 1, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "span", "reason"),
    [
        ("x^2", None, "several solutions"),
        ("x^2", [-1, 1], "several solutions"),
        ("abs(x)", None, "several solutions"),
        ("x^3 - x", None, "several solutions"),
        ("x^2 - x", "positive", "several solutions"),
        ("x - 1/x", None, "several solutions"),
        ("tan(x)", None, "several solutions"),
        ("sin(x)", [0, 3], "several solutions"),
        ("x*exp(x)", None, "several solutions"),
        ("min(x, 1)", None, "saturates"),
        ("if(x > 0, x - 1, x)", None, "switches"),
        ("hill(x)", None, "external function"),
    ],
)
def test_an_equation_with_several_solutions_is_only_checked(formula, span, reason):
    found = inverting(formula, span)
    (dropped,) = found.dropped
    assert [c.residual_equation for c in found] == ["e1"] and dropped.residual_equation == "e2"
    assert "e1 is not solved for x" in dropped.reason and reason in dropped.reason
    assert dropped.reason in str(found)


def test_the_time_limit_holds_in_another_thread():
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(inverting, "x^2 + 7*x", "positive", time_limit=1e-4).result()
    assert "longer than time_limit" in found.dropped[0].reason


def test_a_root_of_a_negative_gives_no_value_rather_than_a_wrong_one():
    found = inverting("sqrt(x)", None)
    values = residuals(found, [[-2, 4], [2, -4], [2, 4]])
    np.testing.assert_array_equal(values, [[-4, np.nan], [np.nan, -8], [0, 0]])


def test_a_linear_loop_is_solved_exactly():
    model = EquationModel(
        ["u*a + b = 1", "a - u*b + c = 2", "a + b + c = 4*u", "y = a + f"],
        unknowns=["a", "b", "c"], inputs="u", outputs="y", faults="f",
    )  # fmt: skip
    found, inputs = candidates(model), [0.0, 0.5, 3.0]
    a = [np.linalg.solve([[u, 1, 0], [1, -u, 1], [1, 1, 1]], [1, 2, 4 * u])[0] for u in inputs[1:]]
    assert found[0].residual_equation == "e4" and "root of" not in str(found[0])
    values = residuals(found[:1], np.c_[inputs, [1, *a]])
    np.testing.assert_allclose(values[:, 0], [np.nan, 0, 0], atol=1e-14)  # singular at u = 0


def test_a_singular_loop_is_dropped():
    model = EquationModel(
        ["a + b = u", "2*a + 2*b = u", "y = a - b + f"],
        unknowns=["a", "b"], inputs="u", outputs="y", faults="f",
    )  # fmt: skip
    assert "loop of e1, e2 is singular" in candidates(model).dropped[0].reason


def test_nonlinear_loops_agree_with_the_plant():
    p = np.linspace(0.7, 2.5, 20)
    q1, q2 = np.sqrt(p / 2), np.array([max(np.roots([1, 0, 1, -x]).real) for x in p])
    n = np.sqrt(p + 0.2 * (q1 + q2) ** 2 + 0.1 * (q1 + q2))
    looped = [
        c for c in candidates(pipes(), sets=[["e1", "e2", "e3", "e4", "e5"]]) if "root" in str(c)
    ]
    assert looped[0].residual_equation == "e5"
    np.testing.assert_allclose(residuals(looped, np.c_[n, p, q1, q2]), 0, atol=1e-9)


@pytest.fixture(scope="module")
def tanks():
    return candidates(example("water_tanks"))


def test_every_equation_of_every_set_gives_a_generator(tanks):
    sets = polydiag.mso_sets(example("water_tanks"))
    wanted = {(equations, name) for equations in sets for name in equations}
    assert {(c.equations, c.residual_equation) for c in tanks} == wanted and tanks.complete
    assert {c.causality for c in tanks} == {"algebraic", "integral", "derivative", "mixed"}
    assert polydiag.plot(tanks).axes[0].images[0].get_array().shape == (17, 10)


def test_all_causalities_are_accurate_to_second_order(tanks):
    errors = []
    for dt in (0.2, 0.1):
        inputs = {"u1": lambda time: 1 + 0.3 * np.sin(0.5 * time)}
        fine = polydiag.simulate(
            example("water_tanks"),
            2001,
            dt=0.01,
            inputs={"u1": lambda time, u=inputs["u1"]: u(time + 0.005)},
            noise=False,
        )
        rows = fine[["u1", "y1", "y2", "y3", "y4"]].to_numpy(copy=True)
        rows[:, 0] = inputs["u1"](fine["time"])
        dynamic = [c for c in tanks if c.causality != "algebraic" and len(c.equations) < 9][::2]
        errors.append(np.nanmax(np.abs(residuals(dynamic, rows[:: round(dt / 0.01)], dt)), axis=0))
    assert {c.causality for c in dynamic} == {"integral", "derivative", "mixed"}
    assert (errors[1] < 0.3 * errors[0]).all() and errors[1].max() < 0.02


def test_the_plain_generators_are_those_of_the_paper(tanks):
    """Forward Euler, and the difference (7), written out by hand."""
    log = polydiag.simulate(example("water_tanks"), 400, dt=0.1)
    chosen = [c for c in tanks if c.name in ("e9 | e1 e2 e7", "e7 | e1 e2 e9")]
    plain = {"integration": "euler", "feedback": False, "derivative_filter": 0}
    diagnoser = diagnoser_from(chosen, normal=log, **plain)
    u, y = log["u1"].to_numpy(), log["y1"].to_numpy()
    level = [y[0]]
    for flow in u[:-1]:
        level.append(level[-1] + 0.1 * (0.8 * flow - 0.4 * np.sqrt(level[-1])))
    slope = np.diff(y) / 0.1 - (0.8 * u - 0.4 * np.sqrt(y))[:-1]
    expected = np.c_[y - level, np.r_[0, slope]][diagnoser.startup :]
    np.testing.assert_allclose(
        diagnoser.run(log).residuals[diagnoser.startup :], expected, atol=1e-11
    )


def test_causality_and_structure_only_equations_give_reasons():
    found = candidates(
        example("water_tanks"), sets=[["e1", "e2", "e7", "e9"]], causality="integral"
    )
    assert [c.name for c in found] == ["e9 | e1 e2 e7"]
    assert "needs derivative causality" in found.dropped[0].reason
    mixed = EquationModel(
        ["y = x + f"], structure={"map": ["x", "z"]}, unknowns="x", outputs=["y", "z"], faults="f"
    )
    assert "only the structure of map" in candidates(mixed).dropped[0].reason


def test_thousands_of_sets_are_searched_lazily():
    """Each of 80 sensors on one signal makes a set with every other."""
    outputs, faults = [f"y{k}" for k in range(80)], ["f0", "f1", "f2"]
    equations = [f"y{k} = x" + f" + f{k}" * (k < 3) for k in range(80)]
    model = EquationModel(equations, unknowns="x", outputs=outputs, faults=faults)
    found = candidates(model)
    assert len(polydiag.mso_sets(model)) == 3160 and not found.complete and len(found) < 60
    for fault in faults:
        for other in set(faults) - {fault}:
            assert any(fault in c.faults and other not in c.faults for c in found)
