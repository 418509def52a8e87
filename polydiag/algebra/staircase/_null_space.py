"""The left null space of a rounded system, as a state-space system or as polynomial rows.

    N(q) = C (qI - A)^-1 B + D,  with (A, C) observable and in staircase form.

Either way it is first checked against the frequency response of the system as it was given.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import flint
import numpy as np
import scipy.linalg

from polydiag._support.arrays import Flags, Floats
from polydiag.algebra.staircase._leakage import Solutions
from polydiag.algebra.staircase._null_rows import degrees_of, echelon_rows, evaluate_rows
from polydiag.algebra.staircase._perturbed_copies import NONZERO, margins
from polydiag.algebra.staircase._scaling import Copies

_HIGHEST_DEGREE = 100  # powers beyond this span more than doubles hold


@dataclass(frozen=True, eq=False)
class NullSpace:
    """A staircase on `known` signals and some others, then on any derivatives of the others.

    `unrotated` is the same system before the staircase, if that removed no state. `decoupled`
    marks the others that were eliminated, and `seen()` those that some relation responds to.
    """

    system: Copies
    unrotated: Copies | None
    blocks: list[int]
    known: int
    decoupled: Flags
    doubts: list[str]
    seen: Callable[[], list[bool]]
    solve: Callable[[], Solutions]

    @property
    def degrees(self) -> list[int]:
        return degrees_of(self.system.C.shape[1], self.blocks)

    @property
    def tolerable(self) -> float:
        """The most leakage that passes without a word."""
        return max(1e-6, 1e3 * self.system.rounding)

    @cached_property
    def _solutions(self) -> Solutions:
        return self.solve()

    @cached_property
    def _orders(self) -> Floats:
        """For each column, which derivative of its signal it takes."""
        later = np.arange(self.system.B.shape[2] - self.known) // max(len(self.decoupled), 1)
        return np.concatenate([np.zeros(self.known), later])

    def leakage(self, of: Copies | Floats) -> float:
        """How far a system, or rows by power and signal, are from vanishing on the solutions."""
        evaluate = (
            partial(self._rows_at, of) if isinstance(of, Copies) else partial(evaluate_rows, of)
        )
        shown = np.concatenate([np.ones(self.known), ~self.decoupled])
        return self._solutions.leakage(lambda point: evaluate(point) * shown)

    def _rows_at(self, system: Copies, point: complex) -> np.ndarray:
        """Orthonormal relations. In C (qI - A)^-1 B, a near pole would hide all others."""
        A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
        rows, states = np.vstack([B, D]) * point**self._orders, len(A)
        if states:
            pencil = np.vstack([A - point * np.eye(states), C])
            order, L, _ = scipy.linalg.lu(pencil, p_indices=True)
            rows = rows[np.argsort(order)]
            solved = scipy.linalg.solve_triangular(L[:states], rows[:states], lower=True)
            rows = rows[states:] - L[states:] @ solved
        shape = len(rows), int(self._orders.max(initial=0)) + 1, len(self.decoupled)
        others = rows[:, self.known :].reshape(shape).sum(axis=1)
        return np.linalg.qr(np.hstack([rows[:, : self.known], others]).T)[0].T

    def state_space(self) -> tuple[tuple[Floats, ...], float]:
        """A, B, C and D in the system's own units, and their leakage.

        It is the staircase, whose zeros show the degrees, unless rotating a very stiff system
        into that has spoilt its slow modes.
        """
        leakage, system = self.leakage(self.system), self.system
        if leakage > self.tolerable / 100 and self.unrotated is not None:
            other = self.leakage(self.unrotated)
            leakage, system = (other, self.unrotated) if other < leakage / 10 else (leakage, system)
        units = system.units * system.rate**self._orders
        units[self.known :][np.resize(self.decoupled, len(units) - self.known)] = np.inf
        return system.in_own_units(units), leakage

    def polynomial_rows(self) -> list[list[flint.fmpq_poly]] | None:
        """The Popov basis, pivots first, or None if rounded coefficients fail to decouple."""
        if not self.degrees:
            return []
        if self.degrees[-1] > _HIGHEST_DEGREE:
            return None
        try:
            with np.errstate(all="ignore"):
                copies = echelon_rows(self.system, self.blocks, self.known, len(self.decoupled))
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(copies).all():
            return None
        copies[..., self.known :] *= self.seen()
        # Dropping coefficients that are noise reads better, unless their errors cancelled others.
        floor = self.system.rounding * np.abs(copies[0]).max(axis=2, keepdims=True)
        noise = (margins(copies, floor) <= NONZERO) & (copies[0] != 1)
        rows = np.where(noise, 0.0, copies[0])
        clean, raw = self.leakage(rows), self.leakage(copies[0])
        if clean > min(max(10 * raw, 1e3 * self.system.rounding), self.tolerable):
            if raw > self.tolerable:
                return None
            rows = copies[0]
        return [self._in_own_units(row) for row in rows]

    def _in_own_units(self, row: Floats) -> list[flint.fmpq_poly]:
        """Undo the balancing exactly. Rounding coefficients in z would lose what z - 1 holds."""
        balanced = flint.fmpq_poly([-_exact(self.system.shift), 1]) / _exact(self.system.rate)
        entries = [
            flint.fmpq_poly([*map(_exact, column)])(balanced) / _exact(unit)
            for column, unit in zip(row.T, self.system.units, strict=False)
        ]
        pivot = max(entries[: self.known], key=lambda entry: entry.degree())
        return [entry / pivot.leading_coefficient() for entry in entries]


def _exact(value: float) -> flint.fmpq:
    return flint.fmpq(*float(value).as_integer_ratio())
