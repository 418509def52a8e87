"""Small nonlinear plants for the tests and benchmarks of sequential residual generators."""

from functools import cache

import polydiag
from polydiag import EquationModel


@cache
def example(name):
    return polydiag.load_model(polydiag.example_path(name))


@cache
def pendulum(upright=False):
    """No sensor gives the speed, and an accelerometer reads the sine of the angle."""
    gravity = 9.81 if upright else -9.81
    return EquationModel(
        [
            f"der(der(angle)) = {gravity}*sin(angle) - 0.3*der(angle) + u + push",
            "y = angle + bias",
            "tilt = 9.81*sin(angle) + drift",
        ],
        unknowns=["angle"],
        inputs=["u"],
        outputs=["y", "tilt"],
        faults=["push", "bias", "drift"],
        initial={"angle": 0.05 if upright else 0.8},
        operating_point={"u": 0, "angle": 0},
        fault_sizes={"push": 0.5, "bias": 0.05, "drift": 0.5},
        noise={"R": [2.5e-5, 2.5e-3]},
        name="pendulum",
    )


@cache
def reactor():
    return EquationModel(
        [
            "rate = 7.2e10*(1 - decay)*exp(-8750/T)*C",
            "der(C) = 1 + feed - C - rate",
            "der(T) = 350 - T + 209.2*rate + 2.092*(1 - fouling)*(Tc - T)",
            "yT = T + fT",
            "yC = C + fC",
        ],
        unknowns=["C", "T", "rate"],
        inputs=["Tc"],
        outputs=["yT", "yC"],
        faults=["decay", "feed", "fouling", "fT", "fC"],
        initial={"C": 0.877, "T": 324.5},
        operating_point={"Tc": 300},
        fault_sizes={"decay": 0.2, "feed": -0.05, "fouling": 0.05, "fT": 2, "fC": 0.03},
        noise={"R": [0.01, 4e-6]},
        name="reactor",
    )


@cache
def motor(friction=None):
    """Stiff: the current settles in 2 ms. `friction` replaces the look-up table by a callable."""
    table = {"x": [0, 50, 100, 200, 400], "values": [0, 0.02, 0.03, 0.045, 0.09]}
    return EquationModel(
        [
            "0.002*der(i) = u - (1 + wear)*i - 0.05*w",
            "0.001*der(w) = 0.05*i - friction(w) - load",
            "yi = i + fi",
            "yw = w + fw",
        ],
        unknowns=["i", "w"],
        inputs=["u"],
        outputs=["yi", "yw"],
        faults=["wear", "load", "fi", "fw"],
        functions={"friction": friction or table},
        operating_point={"u": 8},
        fault_sizes={"wear": 0.3, "load": 0.01, "fi": 0.2, "fw": 5},
        noise={"R": [1e-4, 0.04]},
        name="motor",
    )


@cache
def pipes():
    """Static, and with a nonlinear algebraic loop: a pump that feeds two pipes."""
    return EquationModel(
        [
            "p = (1 - worn)*n^2 - 0.2*q^2 - 0.1*q",
            "q = q1 + q2 + leak",
            "p = (2 + clog)*q1*abs(q1)",
            "p = q2 + q2^3",
            "yp = p + fp",
            "y1 = q1",
            "y2 = q2 + f2",
        ],
        unknowns=["p", "q", "q1", "q2"],
        inputs=["n"],
        outputs=["yp", "y1", "y2"],
        faults=["worn", "leak", "clog", "fp", "f2"],
        ranges={"n": [1, 2], "q": "positive"},
        fault_sizes={"worn": 0.1, "leak": 0.2, "clog": 0.4, "fp": 0.1, "f2": 0.1},
        noise={"R": [1e-4, 2.5e-5, 2.5e-5]},
        name="pipes",
    )
