"""A linear model written out over a window: equation (4) of Hagenblad, Gustafsson and Klein.

A regular model is solved for its outputs, which gives the paper's Toeplitz matrices. A discrete
descriptor model that cannot be solved for its state is stacked as it stands.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError
from polydiag.models import ExplicitForm, LinearModel, sampled_form, stacked_inputs

_CANCELLED = 1e-14  # a sum this small beside its terms is rounding, and counts as zero
_LARGEST_SIDE = 2400


@dataclass(frozen=True, eq=False)
class Stacked:
    """``known z = unknown x + sum of faults[j] F_j + noise n``, where n is standard normal.

    z holds the window's samples, oldest first, each as outputs then inputs. `noise` is indexed by
    row, instant and source. `kinds` numbers the rows so that one equation has one number at every
    instant. `units` is the size of the noise on each signal, which is zero where a signal takes no
    part in normalizing a relation.
    """

    known: Floats
    unknown: Floats
    faults: Floats
    noise: Floats
    kinds: np.ndarray
    units: Floats


class Stacker:
    """Stacks one model over any window, with the `decoupled` signals among the unknowns."""

    def __init__(self, model: LinearModel, dt: float, decoupled: Sequence[str]) -> None:
        self.model, self.dt, self.decoupled = model, dt, tuple(decoupled)
        driving = [*model.inputs, *model.disturbances, *model.faults]
        self._free = [driving.index(name) for name in decoupled]
        self._faults = range(len(driving) - len(model.faults), len(driving))
        self._first_noise = len(driving)
        noise, outputs = model.noise, len(model.outputs)
        R = noise.output_covariance
        self._output_noise = np.zeros((outputs, outputs)) if R is None else square_root(R)
        self._process_noise = np.zeros((0, 0)) if noise.Q is None else square_root(noise.Q)
        self._form = _solved(model, dt)
        rows = outputs + (len(model.A) if self._form is None else 0)
        self.longest = max(1, _LARGEST_SIDE // max(rows, len(self._free), 4))

    @property
    def has_noise(self) -> bool:
        return bool(self._output_noise.any() or self._process_noise.any())

    @property
    def is_solvable(self) -> bool:
        """Whether the inputs determine the outputs, so that the model can be simulated."""
        return self._form is not None

    @property
    def growth(self) -> float:
        """The factor by which the fastest mode grows in a sample, and at least 1."""
        if self._form is None:
            return 1.0
        return float(np.abs(np.linalg.eigvals(self._form.A)).max(initial=1.0))

    def stack(self, window: int) -> Stacked:
        model, inputs, outputs = self.model, len(self.model.inputs), len(self.model.outputs)
        if self._form is None:
            states, driven = _implicit(model, window)
        else:
            states, driven = _explicit(self._form, window)
        rows = len(states)
        per_instant = rows // window
        outputs_first = np.eye(per_instant, outputs)
        measured = np.kron(np.eye(window), outputs_first).astype(float).reshape(rows, window, -1)
        known: Floats = np.concatenate([measured, -driven[:, :window, :inputs]], axis=2)
        # A descriptor model may look ahead, to inputs that the window does not hold yet.
        unknown = [states, _flat(driven[:, :, self._free]), _flat(driven[:, window:, :inputs])]
        process: Floats = driven[:, :, self._first_noise :] @ self._process_noise
        ahead = [(0, 0), (0, driven.shape[1] - window), (0, 0)]
        units = np.linalg.norm(self._output_noise, axis=1)
        induced = np.linalg.norm(_flat(process), axis=1).reshape(window, -1)[:, :outputs]
        units = np.where(units > 0, units, induced.max(axis=0))
        units[units == 0] = units[units > 0].min() if units.any() else 1.0
        return Stacked(
            known=_flat(known),
            unknown=np.hstack(unknown),
            faults=driven[:, :, self._faults].transpose(2, 0, 1),
            noise=np.concatenate([process, np.pad(measured @ self._output_noise, ahead)], axis=2),
            kinds=np.tile(np.arange(per_instant), window),
            units=np.concatenate([units, np.full(inputs, units.min() * (self._form is None))]),
        )


def _flat(array: Floats) -> Floats:
    return array.reshape(len(array), array.shape[1] * array.shape[2])


def _solved(model: LinearModel, dt: float) -> ExplicitForm | None:
    equations, states = model.A.shape
    if model.dt is not None and equations != states:
        return None
    try:
        return sampled_form(model, dt)
    except PolydiagError:
        if model.dt is None or model.symbols:
            raise
        return None  # a singular pencil


def _explicit(form: ExplicitForm, window: int) -> tuple[Floats, Floats]:
    """The observability matrix, and the response of each row to each instant of each signal."""
    outputs, signals = form.D[0].shape
    observed = [form.C]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(window - 1):
            observed.append(_product(observed[-1], form.A))
        markov = [_product(block, form.B) for block in observed[:-1]]
    by_instant = np.stack([*markov[::-1], *form.D], axis=1)
    if not (np.abs(by_instant) < 1e100).all() or not (np.abs(observed[-1]) < 1e100).all():
        raise PolydiagError(f"The plant overflows within {window} samples. Use a shorter window.")
    driven = np.zeros((window, outputs, window + len(form.D) - 1, signals))
    for instant in range(window):
        driven[instant, :, : instant + len(form.D)] = by_instant[:, window - 1 - instant :]
    return np.vstack(observed), driven.reshape(window * outputs, *driven.shape[2:])


def _product(left: Floats, right: Floats) -> Floats:
    product = left @ right
    return np.where(np.abs(product) < _CANCELLED * (np.abs(left) @ np.abs(right)), 0.0, product)


def _implicit(model: LinearModel, window: int) -> tuple[Floats, Floats]:
    """The same for the output and state equations as they stand, with every state unknown."""
    B, D = stacked_inputs(model)
    now, then = np.vstack([model.C, model.A]), np.vstack([0 * model.C, -model.E])
    states = np.kron(np.eye(window, window + 1), now) + np.kron(np.eye(window, window + 1, 1), then)
    driven = np.kron(np.eye(window), np.vstack([D, B])).astype(float)
    return states, driven.reshape(len(states), window, B.shape[1])
