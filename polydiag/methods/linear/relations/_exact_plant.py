"""A model in exact arithmetic: rational for coefficients, modulo a large prime for ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import flint

from polydiag._support.errors import PolydiagError
from polydiag.algebra.krylov import (
    Constrained,
    Driven,
    beside,
    build,
    columns_of,
    controllable_part,
    eliminate,
    is_zero,
    large_prime,
    left_kernel,
    modular,
    null_rows,
    observability_indices,
    random_residue,
    selection,
    stacked,
    tightened,
    without_descriptor,
)
from polydiag.methods.linear.relations._signals import number_signals
from polydiag.models import LinearModel


@dataclass(frozen=True)
class ModularColumns:
    """What remains of each signal's effect, at a random point, once some are eliminated."""

    entries: list[list[int]]

    @property
    def rows(self) -> int:
        return len(self.entries)

    def is_live(self, column: int, doubts: list[int]) -> bool:
        return any(row[column] for row in self.entries)

    def without(self, column: int) -> "ModularColumns":
        prime = large_prime()
        pivot = next(row for row in self.entries if row[column])
        head = pivot[column]
        return ModularColumns(
            [
                [(head * a - row[column] * b) % prime for a, b in zip(row, pivot, strict=True)]
                for row in self.entries
                if row is not pivot
            ]
        )


class ExactPlant:
    """``E x' = A x + B w`` and ``0 = C x + D w``, where `w` holds all the signals."""

    arithmetic = "exact"

    def __init__(self, model: LinearModel) -> None:
        self.signals = number_signals(model)
        self._rest = 0 if model.dt is None else 1
        if model not in _READ:
            _READ[model] = _Equations(model)
        self._read = _READ[model]
        self._E, self._given = self._read.E, self._read.given
        self._tight: dict[tuple[int, ...], Constrained] = {}

    @cached_property
    def _rational(self) -> Constrained:
        return _explicit(self._E, self._given)

    @cached_property
    def _modular(self) -> Constrained:
        return _explicit(None if self._E is None else modular(self._E), self._read.modular)

    def columns(self) -> ModularColumns:
        A, B, C, D = self._modular
        pencil = selection(A, A.nrows(), range(A.nrows())) * random_residue() - A
        response = C * pencil.solve(B) + D if A.nrows() else D
        return ModularColumns([[int(entry) for entry in row] for row in response.tolist()])

    def degrees(self, unknown: Sequence[int], zero_state: bool, doubts: list[str]) -> list[int]:
        if tuple(unknown) not in self._tight:
            system = _reduced(self._modular, unknown, self.signals.known)
            self._tight[tuple(unknown)] = system if self._E is None else tightened(system)
        system = self._tight[tuple(unknown)]
        if zero_state:
            system = controllable_part(system)
        return sorted(observability_indices(system.A, system.C))

    def lasting(self, unknown: Sequence[int], doubts: list[int]) -> list[bool]:
        """For each fault, whether some relation responds to a constant value of it."""
        A, B, C, D = system = _reduced(self._modular, unknown, self.signals.faults)
        blind = left_kernel(stacked(A - selection(A, A.nrows(), range(A.nrows())) * self._rest, C))
        if blind.nrows() == C.nrows():
            values = (blind * stacked(B, D)).tolist()
        else:  # an unobservable mode at rest adds null vectors that belong to no relation
            values = [[entry(self._rest) for entry in row] for row in null_rows(system)]
        return [any(row[fault] != 0 for row in values) for fault in range(B.ncols())]

    def relations(self, unknown: Sequence[int], zero_state: bool) -> list[list[Any]]:
        """Rows that give zero on the known signals and, unless `zero_state`, the faults."""
        known = self.signals.known
        if zero_state:
            return null_rows(controllable_part(tightened(_reduced(self._rational, unknown, known))))
        return null_rows(_reduced(self._rational, unknown, known + self.signals.faults))

    def require_annihilated(
        self, rows: Sequence[Sequence[flint.fmpq_poly]], unknown: Sequence[int], width: int
    ) -> None:
        """Check rows on the first `width` of the known signals and faults against the model.

        They must vanish on every solution of the equations as given, at a random point.
        """
        constant, slope = self._read.pencil
        point, prime, states = random_residue(), large_prime(), self._given.A.ncols()
        acted_on = (self.signals.known + self.signals.faults)[:width]
        signals = acted_on + [column for column in unknown if column not in acted_on]
        chosen = selection(
            constant, constant.ncols(), [*range(states), *(states + j for j in signals)]
        )
        solutions = ((constant - slope * point) * chosen).nullspace()[0]
        values = build(constant, len(rows), solutions.nrows())
        for i, row in enumerate(rows):
            for j, entry in enumerate(row, states):
                if entry:
                    values[i, j] = flint.nmod_poly(entry.numer(), prime)(point) / entry.denom()
        blind = all(row[acted_on.index(j)] == 0 for row in rows for j in unknown if j in acted_on)
        if not (blind and is_zero(values * solutions)):
            raise PolydiagError("The relations failed their exact check. Please report this model.")


class _Equations:
    """A model's numbers, as fractions and modulo the prime. `E` is None for the identity."""

    def __init__(self, model: LinearModel) -> None:
        A, C, outputs = model.exact("A"), model.exact("C"), len(model.outputs)
        B = beside(*map(model.exact, ("Bd", "Bf", "Bu")), build(A, A.nrows(), outputs))
        D = beside(*map(model.exact, ("Dd", "Df", "Du")), -selection(A, outputs, range(outputs)))
        self.E = model.exact("E") if model.is_descriptor else None
        self.given = Constrained(A, B, C, D)
        self.modular = Constrained(*map(modular, self.given))

    @cached_property
    def pencil(self) -> tuple[flint.nmod_mat, flint.nmod_mat]:
        """[A, B; C, D] and [E, 0; 0, 0]."""
        A, B, C, D = self.modular
        E = selection(A, A.nrows(), range(A.nrows())) if self.E is None else modular(self.E)
        return stacked(beside(A, B), beside(C, D)), stacked(beside(E, B * 0), beside(C, D) * 0)


# For a small model, reading the numbers is half the work.
_READ: WeakKeyDictionary[LinearModel, _Equations] = WeakKeyDictionary()


def _explicit(E: Any, system: Constrained) -> Constrained:
    if E is None:
        return system
    A, B, C, D = system
    return eliminate(
        without_descriptor(E, Driven(A, build(A, A.nrows(), 0), B, C, build(A, C.nrows(), 0), D))
    )


def _reduced(system: Constrained, unknown: Sequence[int], kept: Sequence[int]) -> Constrained:
    A, B, C, D = system
    if not unknown:
        return Constrained(A, columns_of(B, kept), C, columns_of(D, kept))
    hidden, shown = (selection(A, B.ncols(), columns) for columns in (unknown, kept))
    return eliminate(Driven(A, B * hidden, B * shown, C, D * hidden, D * shown))
