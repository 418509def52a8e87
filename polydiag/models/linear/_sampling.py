"""A linear model solved for its state, and sampled with a zero-order hold."""

from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg

from polydiag import algebra
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.expressions import EPSILON
from polydiag.models._matrix import Matrix
from polydiag.models.linear._hold import held
from polydiag.models.linear._lagged import LaggedForm, Tap, lagged, with_delay_states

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
    Bv = model.noise.entry(len(model.A))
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
    if model.rounding or model.states > _LARGEST_EXACT_SPLIT:
        return tuple(algebra.split_pencil(model.E, model.A, rounding=model.rounding))
    form = algebra.weierstrass(model.exact("E"), model.exact("A"))
    parts = (form.Q, form.P, form.A1, form.N)
    return tuple(np.array(part.tolist(), dtype=float).reshape(part.shape) for part in parts)


def sampled_form(model: "LinearModel", dt: float) -> ExplicitForm:
    """The explicit form in discrete time, whether or not the model is discrete.

    Any dead time becomes states.
    """
    if model.has_delays:
        A, B, C, D, *_, to_state = with_delay_states(lagged_form(model, dt), source_count(model))
        return ExplicitForm(A, B, C, [D], to_state)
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


def source_count(model: "LinearModel") -> int:
    """How many inputs, disturbances, faults and process noises there are."""
    noises = 0 if model.noise.Q is None else len(model.noise.Q)
    return len(model.inputs) + len(model.disturbances) + len(model.faults) + noises


def lagged_form(model: "LinearModel", dt: float) -> LaggedForm:
    """The sampled model with its dead time as lags. A descriptor model's lags may be negative."""
    if model.delays is None:
        A, B, C, D, to_state = sampled_form(model, dt)
        taps = [Tap(source, -ahead) for ahead in range(len(D)) for source in range(B.shape[1])]
        B = np.pad(B, [(0, 0), (0, len(taps) - B.shape[1])])
        return LaggedForm(A, B, C, np.hstack(D), taps, np.zeros(len(C), dtype=int), to_state)
    form = explicit_form(model.delays.core)
    if len(form.D) > 1:
        raise PolydiagError(
            f"The outputs of {model.name!r} depend on derivatives or future values of its inputs, "
            "which cannot be sampled together with dead time. Add the lag that smooths them."
        )
    return lagged(form, model.delays, len(model.inputs + model.disturbances + model.faults), dt)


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
    return {
        **model._settings(states=()),
        **{letter: Matrix(matrix, rounding) for letter, matrix in matrices.items()},
        "noise": vars(model.noise) | ({"Bv": Bv} if Bv.size else {"Bv": None, "Q": None}),
        "initial": initial,
        "precision": None if model.precision is None else rounding,
    }
