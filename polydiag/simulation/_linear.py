"""Simulation of a `LinearModel`, under stabilizing feedback where the plant needs it."""

import numpy as np
import pandas as pd
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag._support.errors import PolydiagError
from polydiag._support.recursion import BlockRecursion, run_stepwise
from polydiag.models import ExplicitForm, LinearModel, sampled_form
from polydiag.simulation._scenario import Scenario

_GROWTH_ALLOWED = 1e-7  # per sample; rounding moves a double integrator's poles about this far


def simulate_linear(
    model: LinearModel, scenario: Scenario, *, stabilize: bool | None = None
) -> pd.DataFrame:
    form = sampled_form(model, scenario.dt)
    count, known = scenario.samples, len(model.inputs)
    u0, y0, d0 = (
        np.array([model.operating_point[name] for name in names])
        for names in (model.inputs, model.outputs, model.disturbances)
    )
    u = scenario.input_values(u0 + scenario.rng("inputs").standard_normal((count, known)))
    d = scenario.disturbance_values(d0 + scenario.rng("d").standard_normal((count, len(d0))))
    v = scenario.noise * model.noise.process(count, scenario.rng("process"))
    e = scenario.noise * model.noise.measurement(count, len(y0), scenario.rng("measurement"))
    w = np.hstack([u - u0, d - d0, scenario.faults, v])
    start = model if scenario.initial is None else _started(model, scenario.initial)
    state = form.to_state @ np.array(list(start.initial.values()))

    with np.errstate(over="ignore", invalid="ignore"):
        if scenario.feedback is not None:
            y = _under_feedback(form, scenario, state, w, u0, y0 + e)
            u = u0 + w[:, :known]
        else:
            wanted = scenario.stabilizes(stabilize)
            gain = stabilizing_gain(form.A, form.B[:, :known]) if wanted else None
            y, correction = _state_response(form, gain, state, w, known)
            u, w[:, :known] = u + correction, w[:, :known] + correction
        for ahead, D in enumerate(form.D):
            # A descriptor model may look past the end of the log; its signals are held there.
            y += w[np.minimum(np.arange(count) + ahead, count - 1)] @ D.T
    return scenario.log(u, y0 + y + e, dict(zip(model.disturbances, d.T, strict=True)))


def _started(model: LinearModel, initial: object) -> LinearModel:
    return model.replace(initial=model.initial | initial if isinstance(initial, dict) else initial)


def stabilizing_gain(A: Floats, B: Floats) -> Floats | None:
    """A regulator for the growing modes alone, or None where there are none or it cannot exist."""
    if not B.size:
        return None
    A, scale = balanced(A)
    T, Z, growing = scipy.linalg.schur(
        A.T, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 + _GROWTH_ALLOWED
    )
    if not growing:
        return None
    A, B = T[:growing, :growing].T, Z[:, :growing].T @ (B / scale[:, None])
    # The least-effort regulator mirrors the poles into the unit circle; this adds some margin.
    A, B, effort = 1.005 * A, 1.005 * B, np.linalg.norm(B) or 1.0
    try:
        X = scipy.linalg.solve_discrete_are(A, B / effort, np.zeros_like(A), np.eye(B.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        return None
    gain = np.linalg.solve(effort**2 * np.eye(B.shape[1]) + B.T @ X @ B, B.T @ X @ A)
    return gain @ Z[:, :growing].T / scale


def _state_response(
    form: ExplicitForm, gain: Floats | None, state: Floats, w: Floats, known: int
) -> tuple[Floats, Floats]:
    """C x, and what the regulator adds to the inputs."""
    gain = np.zeros((known, len(state))) if gain is None else gain
    A, C = form.A - form.B[:, :known] @ gain, np.vstack([form.C, -gain])
    system = A, form.B, C, np.zeros((len(C), w.shape[1]))
    if np.abs(np.linalg.eigvals(A)).max(initial=0) > 1 + _GROWTH_ALLOWED:
        response, _ = run_stepwise(*system, state, w)
    else:
        response, _ = BlockRecursion(*system).run(state, w)
    return response[:, : len(form.C)], response[:, len(form.C) :]


def _under_feedback(
    form: ExplicitForm, scenario: Scenario, state: Floats, w: Floats, u0: Floats, offset: Floats
) -> Floats:
    """C x, with the user's control written into the input columns of `w`."""
    if len(form.D) > 1:
        raise PolydiagError(
            "This descriptor model's outputs depend on future inputs, so it cannot run under a "
            "feedback function. Give the inputs as data."
        )
    response, known = np.empty((len(w), len(form.C))), len(u0)
    for sample, row in enumerate(w):
        response[sample] = form.C @ state
        row[:known] = w[sample - 1, :known] if sample else 0
        measured = response[sample] + form.D[0] @ row + offset[sample]
        row[:known] = scenario.controlled(sample, measured) - u0
        state = form.A @ state + form.B @ row
    return response
