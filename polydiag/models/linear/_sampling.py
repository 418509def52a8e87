"""A linear model solved for its state, and sampled with a zero-order hold."""

from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag._support.errors import PolydiagError, warn
from polydiag.expressions import EPSILON
from polydiag.models._matrix import Matrix

if TYPE_CHECKING:
    from polydiag.models.linear._model import LinearModel

_LARGEST_EXACT_SPLIT = 40


class ExplicitForm(NamedTuple):
    """x' = A x + B w and y = C x + sum of D[i] times the i-th derivative (or advance) of w.

    w stacks inputs, disturbances, faults and process noise. `to_state` maps the model's state to x.
    """

    A: Floats
    B: Floats
    C: Floats
    D: list[Floats]
    to_state: Floats


_FORMS: WeakKeyDictionary["LinearModel", ExplicitForm] = WeakKeyDictionary()  # splits are slow


def explicit_form(model: "LinearModel") -> ExplicitForm:
    """The slow subsystem of a regular model, with the fast one as direct terms."""
    if model not in _FORMS:
        _FORMS[model] = _solved(model)
    return _FORMS[model]


def stacked_inputs(model: "LinearModel") -> tuple[Floats, Floats]:
    """B and D for the inputs, disturbances, faults and process noise together."""
    Bv = np.zeros((len(model.A), 0)) if model.noise.Bv is None else model.noise.Bv
    B = np.hstack([model.Bu, model.Bd, model.Bf, Bv])
    return B, np.hstack([model.Du, model.Dd, model.Df, np.zeros((len(model.C), Bv.shape[1]))])


def _solved(model: "LinearModel") -> ExplicitForm:
    B, D = stacked_inputs(model)
    if not model.is_descriptor:
        return ExplicitForm(model.A, B, model.C, [D], np.eye(model.states))
    try:
        Q, P, A1, N = _split(model)
    except PolydiagError as error:
        raise PolydiagError(
            f"{model.name!r} cannot be simulated or sampled, since that needs equations which "
            f"determine its state. It can still be analyzed. {error}"
        ) from None
    slow, C, reached = len(A1), model.C @ P, Q @ B
    terms: list[Floats] = []
    fast = reached[slow:]
    size = np.outer(np.linalg.norm(C, axis=1), np.linalg.norm(reached, axis=0))
    while len(terms) < len(N) and fast.any():
        term = -C[:, slow:] @ fast
        terms.append(np.where(np.abs(term) > 100 * EPSILON * size, term, 0.0) if terms else term)
        fast, size = N @ fast, size * np.abs(N).max()
    while len(terms) > 1 and not terms[-1].any():
        terms.pop()
    terms = [D + terms[0], *terms[1:]] if terms else [D]
    return ExplicitForm(A1, reached[:slow], C[:, :slow], terms, Q[:slow] @ model.E)


def _split(model: "LinearModel") -> tuple[Floats, ...]:
    from polydiag.algebra.pencils import weierstrass
    from polydiag.algebra.staircase import split_pencil

    if model.rounding or model.states > _LARGEST_EXACT_SPLIT:
        return tuple(split_pencil(model.E, model.A, rounding=model.rounding))
    form = weierstrass(model.exact("E"), model.exact("A"))
    parts = (form.Q, form.P, form.A1, form.N)
    return tuple(np.array(part.tolist(), dtype=float).reshape(part.shape) for part in parts)


def held(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """The discrete A and B for an input that is constant over each `dt`."""
    states = len(A)
    if not states:
        return A, B
    A, scale = balanced(A)
    augmented = np.block([[A * dt, np.eye(states)], [np.zeros((states, 2 * states))]])
    with np.errstate(over="ignore", invalid="ignore"):
        top = scale[:, None] * scipy.linalg.expm(augmented)[:states] / np.tile(scale, 2)
    if not np.isfinite(top).all():
        raise PolydiagError(f"The plant overflows within one step of dt = {dt:g}. Sample faster.")
    return top[:, :states], top[:, states:] @ B * dt


def sampled_form(model: "LinearModel", dt: float) -> ExplicitForm:
    """The explicit form in discrete time, whether or not the model is discrete."""
    form = explicit_form(model)
    if model.dt is not None:
        return form
    if len(form.D) > 1:
        warn(
            f"The outputs of {model.name!r} depend on derivatives of its inputs. Sampling takes "
            "the inputs as held, so it holds only where they really are constant between samples."
        )
    A, B = held(form.A, form.B, dt)
    return form._replace(A=A, B=B, D=form.D[:1])


def sampled_keywords(model: "LinearModel", dt: float) -> dict[str, Any]:
    """The constructor's arguments, but for `dt`, of the sampled copy of a continuous model."""
    A, B, C, (D,), to_state = sampled_form(model, dt)
    edges = np.cumsum([len(model.inputs), len(model.disturbances), len(model.faults)])
    initial = to_state @ np.array(list(model.initial.values()))
    matrices = {}
    direct_noise = D[:, edges[-1] :]
    if direct_noise.any():
        # Noise has no direct term of its own, so algebraic states carry it to the outputs.
        count = direct_noise.shape[1]
        matrices["E"] = scipy.linalg.block_diag(np.eye(len(A)), np.zeros((count, count)))
        A, C = scipy.linalg.block_diag(A, -np.eye(count)), np.hstack([C, direct_noise])
        B, initial = np.vstack([B, np.eye(B.shape[1])[edges[-1] :]]), np.pad(initial, (0, count))
    *driven, Bv = np.split(B, edges, axis=1)
    matrices |= {"A": A, "C": C} | dict(zip(["Bu", "Bd", "Bf"], driven, strict=True))
    matrices |= dict(zip(["Du", "Dd", "Df"], np.split(D, edges, axis=1), strict=False))
    rounding = max(model.rounding, EPSILON)
    kept = ("name", "inputs", "outputs", "disturbances", "faults", "operating_point", "fault_sizes")
    return {
        **{letter: Matrix(matrix, rounding) for letter, matrix in matrices.items()},
        **{key: getattr(model, key) for key in kept},
        "noise": vars(model.noise) | ({"Bv": Bv} if Bv.size else {"Bv": None, "Q": None}),
        "initial": initial,
        **model._labels_of([*model.operating_point, *model.faults]),
    }
