"""Tustin's map s = speed (z - 1) / (z + 1) on state-space systems, in doubles.

It turns a continuous design into a discrete one and loses nothing. It also makes a regular
descriptor system a plain one without a decision on the rank of E, and halves the number of decades
that a stiff system asks of the arithmetic.
"""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.linear.filters._injection import System
from polydiag.models import LinearModel

_OFF_CENTRE = 1.37  # keeps the speed clear of an unstable pole


def central_speed(A: Floats, dt: float | None = None) -> float:
    """A frequency in the midst of the poles, which are discrete ones if there is a `dt`."""
    poles = np.linalg.eigvals(A)
    speeds = np.abs(poles if dt is None else (poles - 1) / dt)
    speeds = speeds[speeds > 1e-13 * speeds.max(initial=0)]
    return _OFF_CENTRE * float(
        np.sqrt(np.quantile(speeds, [0.1, 0.9]).prod()) if len(speeds) else 1
    )


def plant_speed(model: LinearModel) -> float:
    """As `central_speed`, and only roughly for a descriptor model."""
    A = np.linalg.pinv(model.E) @ model.A if model.is_descriptor else model.A
    return central_speed(A, model.dt)


def to_discrete(system: System, speed: float, E: Floats | None = None) -> System:
    A, B, C, D = system
    E = np.eye(len(A)) if E is None else E
    shifted, B = np.hsplit(np.linalg.solve(speed * E - A, np.hstack([2 * speed * E, B])), [len(A)])
    return System(shifted - np.eye(len(A)), B, C @ shifted, D + C @ B)


def to_continuous(system: System, speed: float) -> System:
    A, B, C, D = system
    identity = np.eye(len(A))
    inverse = np.linalg.inv(A + identity)
    reached = inverse @ B
    return System(
        speed * (identity - 2 * inverse), 2 * speed * reached, C @ inverse, D - C @ reached
    )
