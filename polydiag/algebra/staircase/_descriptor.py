"""A rounded descriptor system, regular or not, as a state-space system with constraints.

    E x' = A x + B w,  0 = C x + D w   becomes   z' = A z + B w,  0 = C z + D w.

This uses Gaussian elimination with complete pivoting, not rotations. The equations of a circuit
or a mechanism span many orders of magnitude and cancel exactly; elimination keeps each entry's
own precision, where a rotation would spill the errors of the largest over the smallest.
"""

from dataclasses import replace

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.progress import progress
from polydiag.algebra.staircase._perturbed_copies import CLEARLY_NONZERO, NONZERO, Judge, margins
from polydiag.algebra.staircase._scaling import Copies, rebalanced


class _Tableau:
    """Copies of [A, B, E; C, D, 0], in which an entry that cancels to noise becomes zero."""

    def __init__(self, system: Copies, judge: Judge) -> None:
        assert system.E is not None
        below = np.zeros_like(system.C)
        self.entries = np.block([[system.A, system.B, system.E], [system.C, system.D, below]])
        self.floor = system.rounding * np.abs(self.entries[0])
        self.entries *= margins(self.entries, self.floor) > NONZERO
        self.judge, self._half = judge, np.sqrt(system.rounding)

    def pivot(self, rows: Flags, columns: Flags) -> tuple[int, int] | None:
        """The largest entry in a block, or None if it is zero."""
        i, j = np.flatnonzero(rows), np.flatnonzero(columns)
        sizes = np.abs(self.entries[0][np.ix_(i, j)])
        if not sizes.any():
            return None
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        place = int(i[row]), int(j[column])
        if margins(self.entries[:, *place], self.floor[place]) < CLEARLY_NONZERO:
            self.judge.close_calls.append("which equations are algebraic")
        return place

    def subtract(self, column: Floats, row: Floats) -> None:
        """Subtract the product of a column and a row, visiting only what it changes."""
        i, j = np.flatnonzero(column.any(axis=0)), np.flatnonzero(row.any(axis=0))
        block = np.ix_(i, j)
        taken = column[:, i, None] * row[:, None, j]
        self.floor[block] += self.judge.rounding * np.abs(taken[0])
        for entries, part in zip(self.entries, taken, strict=True):
            entries[block] -= part
        # Only an entry that has lost half its digits is worth comparing between the copies.
        a, b = np.nonzero(np.abs(self.entries[0][block]) * self._half < self.floor[block])
        worn = i[a], j[b]
        self.entries[:, *worn] *= margins(self.entries[:, *worn], self.floor[worn]) > NONZERO

    def clear(self, row: int, column: int) -> Floats:
        """Use a row to remove a column from all the others; returns their multipliers."""
        multipliers = self.entries[:, :, column] / self.entries[:, row, column, None]
        multipliers[:, row] = 0.0
        pivot_row = self.entries[:, row].copy()
        self.subtract(multipliers, pivot_row)
        self.entries[:, :, column] = 0.0
        self.entries[:, row] = pivot_row
        return multipliers

    def drop(self, row: int) -> None:
        self.entries[:, row] = 0.0


def without_descriptor(system: Copies, judge: Judge) -> Copies:
    """An equivalent system with no `E`, and no state that lacks an equation."""
    table = _Tableau(system, judge)
    states, signals = system.A.shape[2], system.B.shape[2]
    with progress("Solving the descriptor equations") as advance:
        state_of = _solve_for_derivatives(table, states, signals)
        free = np.arange(table.entries.shape[2]) < states
        free[state_of[state_of >= 0]] = False
        constraint = state_of < 0
        while True:
            if place := table.pivot(constraint, free):  # it only tells a free state's value
                table.clear(*place)
            elif place := table.pivot(state_of >= 0, free):  # this state is driven freely too
                _release(table, place, state_of)
                free[state_of[place[0]]], state_of[place[0]] = True, -1
            else:
                break
            table.drop(place[0])
            free[place[1]] = False
            advance()
    kept = state_of >= 0
    constraint = table.entries[0].any(axis=1) & ~kept
    on_states = table.entries[:, :, state_of[kept]]
    on_signals = table.entries[:, :, states : states + signals]
    A, B = on_states[:, kept], on_signals[:, kept]
    C, D = on_states[:, constraint], on_signals[:, constraint]
    return rebalanced(replace(system, E=None, A=A, B=B, C=C, D=D))


def _solve_for_derivatives(table: _Tableau, states: int, signals: int) -> np.ndarray:
    """Bring E to unit entries. Returns the state whose derivative each row gives, or -1."""
    first = states + signals
    state_of = np.full(table.entries.shape[1], -1)
    open_columns = np.arange(table.entries.shape[2]) >= first
    while place := table.pivot(state_of < 0, open_columns):
        row, column = place
        table.clear(row, column)
        table.floor[row] /= abs(table.entries[0, row, column])
        table.entries[:, row] /= table.entries[:, row, column, None].copy()
        state_of[row], open_columns[column] = column - first, False
    for row in np.flatnonzero(state_of >= 0).tolist():  # what is left of E's row joins the state
        others = np.zeros_like(table.entries[:, row])
        others[:, :states] = table.entries[:, row, first:] * open_columns[first:]
        table.subtract(table.entries[:, :, state_of[row]], others)
    table.entries[:, :, first:] = 0.0
    return state_of


def _release(table: _Tableau, place: tuple[int, int], state_of: np.ndarray) -> None:
    """Change the states so that a free one drives only the state of this row."""
    multipliers = table.clear(*place)
    unit = np.zeros_like(table.entries[:, 0])
    unit[:, state_of[place[0]]] = -1.0
    rows = np.flatnonzero(multipliers[0])
    terms = table.entries[:, :, state_of[rows]] * multipliers[:, None, rows]
    table.floor[:, state_of[place[0]]] += table.judge.rounding * np.abs(terms[0]).sum(axis=1)
    table.subtract(terms.sum(axis=2), unit)
