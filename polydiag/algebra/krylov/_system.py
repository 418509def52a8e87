"""A linear system in exact arithmetic: rational for coefficients, modulo a large prime for ranks.

The normal ranks of ``C (qI - A)^-1 B + D`` are its ranks at a random q, but for a chance of the
degree over the prime (the Schwartz-Zippel lemma).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import flint

from polydiag._support.errors import PolydiagError
from polydiag.algebra.krylov._elimination import (
    Constrained,
    Driven,
    controllable_part,
    eliminate,
    observability_indices,
    observable_part,
    tightened,
    without_descriptor,
)
from polydiag.algebra.krylov._fields import (
    Exact,
    beside,
    build,
    identity,
    is_zero,
    large_prime,
    left_kernel,
    modular,
    nonzero_columns,
    random_residue,
    selection,
    stacked,
)
from polydiag.algebra.krylov._null_basis import null_rows

Rows = list[list[flint.fmpq_poly]]


@dataclass(frozen=True)
class ModularColumns:
    """What remains of each signal's effect, at a random point, once some are eliminated."""

    matrix: flint.nmod_mat
    rows: int

    @cached_property
    def _nonzero(self) -> list[bool]:
        return nonzero_columns(self.matrix)

    def verdict(self, column: int) -> tuple[bool, str]:
        """Whether the column is not zero. There is never a doubt to add."""
        return self._nonzero[column], ""

    def without(self, column: int) -> "ModularColumns":
        M = self.matrix
        effect = M * selection(M, M.ncols(), [column])
        pivot = next(row for row in range(M.nrows()) if effect[row, 0])
        shares = selection(M, M.nrows(), [pivot]).transpose() * M * effect[pivot, 0] ** -1
        return ModularColumns(M - effect * shares, self.rows - 1)


class ExactSystem:
    """``E x' = A x + B w`` and ``y = C x + D w``, with the signals numbered as in ``[w, y]``.

    `E` is None for the identity, and `B` and `D` come as blocks of columns. The `known` signals
    are those between which relations are sought.
    """

    def __init__(
        self, E: Exact, A: Exact, B: Sequence[Exact], C: Exact, D: Sequence[Exact],
        known: list[int], *, discrete: bool,
    ) -> None:  # fmt: skip
        self.known, self._rest, self._E, outputs = known, int(discrete), E, C.nrows()
        self._given = Constrained(
            A, beside(*B, build(A, A.nrows(), outputs)), C, beside(*D, -identity(A, outputs))
        )
        self._residues = Constrained(*map(modular, self._given))
        self._tight: dict[tuple[int, ...], Constrained] = {}

    @cached_property
    def _rational(self) -> Constrained:
        return _explicit(self._E, self._given)

    @cached_property
    def _modular(self) -> Constrained:
        return _explicit(None if self._E is None else modular(self._E), self._residues)

    def columns(self) -> ModularColumns:
        """The signals' effects on the constraints, once the states are eliminated."""
        A, B, C, D = self._modular
        pencil = identity(A, A.nrows()) * random_residue() - A
        return ModularColumns(C * pencil.solve(B) + D if A.nrows() else D, C.nrows())

    def degrees(self, unknown: Sequence[int], zero_state: bool, doubts: list[str]) -> list[int]:
        """The left minimal indices."""
        key = tuple(unknown)
        if (system := self._tight.get(key)) is None:
            system = _reduced(self._modular, unknown, self.known)
            system = system if self._E is None else tightened(system)
            self._tight = {key: system}  # the next question is often the other `zero_state`
        if zero_state:
            system = controllable_part(system)
        return sorted(observability_indices(system.A, system.C))

    def lasting(self, unknown: Sequence[int], signals: Sequence[int]) -> list[tuple[bool, str]]:
        """For each signal, whether a relation blind to `unknown` responds to a constant one."""
        system = _reduced(self._modular, unknown, signals)
        if (blind := self._blind_at_rest(system)).nrows() > system.C.nrows():
            system = observable_part(system)  # a hidden mode adds null vectors of no relation
            blind = self._blind_at_rest(system)
        states, rows = system.A.nrows(), range(blind.ncols())
        on_states, on_outputs = (
            selection(blind, len(rows), r) for r in (rows[:states], rows[states:])
        )
        values = blind * on_states * system.B + blind * on_outputs * system.D
        return [(nonzero, "") for nonzero in nonzero_columns(values)]

    def _blind_at_rest(self, system: Constrained) -> Exact:
        A, _, C, _ = system
        return left_kernel(stacked(A - identity(A, A.nrows()) * self._rest, C))

    def relations(self, unknown: Sequence[int], others: list[int], zero_state: bool) -> Rows:
        """Rows that give zero on the known signals and `others`; none of those if `zero_state`."""
        system = _reduced(self._rational, unknown, self.known + others)
        return null_rows(controllable_part(tightened(system)) if zero_state else system)

    @cached_property
    def _pencil(self) -> tuple[flint.nmod_mat, flint.nmod_mat]:
        """[A, B; C, D] and [E, 0; 0, 0]."""
        A, B, C, D = self._residues
        E = identity(A, A.nrows()) if self._E is None else modular(self._E)
        return stacked(beside(A, B), beside(C, D)), stacked(beside(E, B * 0), beside(C, D) * 0)

    def require_annihilated(self, rows: Rows, unknown: Sequence[int], others: list[int]) -> None:
        """Check that rows on the known signals and `others` vanish on the equations as given."""
        constant, slope = self._pencil
        point, prime, states = random_residue(), large_prime(), self._given.A.ncols()
        acted_on = self.known + others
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


def _explicit(E: Exact, system: Constrained) -> Constrained:
    return system if E is None else eliminate(without_descriptor(E, system))


def _reduced(system: Constrained, unknown: Sequence[int], kept: Sequence[int]) -> Constrained:
    A, B, C, D = system
    hidden, shown = (selection(A, B.ncols(), columns) for columns in (unknown, kept))
    return eliminate(Driven(A, B * hidden, B * shown, C, D * hidden, D * shown))
