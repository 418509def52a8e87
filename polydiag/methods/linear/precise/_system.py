"""A model's matrices to hundreds of digits, sampled if need be, and its relations."""

from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from polydiag._support.balancing import balanced
from polydiag.algebra import weierstrass
from polydiag.methods.linear.precise import _sampled_basis as precise
from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    balls,
    largest,
    precision,
    product,
    solved,
    zeros,
)
from polydiag.methods.linear.precise._relations import ANY_POINT, Relations
from polydiag.models import LinearModel


class PreciseSystem:
    """A regular model in state space, sampled if `dt` is given, to hundreds of digits.

    `matrix` is [[A, B], [C, D]], for the outputs, inputs, faults, process noise and disturbances.
    """

    def __init__(self, model: LinearModel, dt: Any) -> None:
        with precision(500 + 10 * model.states):
            A, B, C, D = _explicit(model)
            if len(A):
                scale = balanced(A.astype(float))[1]
                A, B, C = A * scale / scale[:, None], B / scale[:, None], C * scale
            if dt is not None:
                A, B = precise.held(A, B, flint.arb(flint.fmpq(dt.numerator, dt.denominator)))
        # Error bounds grow far faster than errors. So these digits are ample, and taking them as
        # exact spares a new exponential each time that the bounds call for more precision.
        A, B, C, D = (np.frompyfunc(flint.arb.mid, 1, 1)(part) for part in (A, B, C, D))
        self.model, self.states, outputs = model, len(A), len(C)
        self.matrix = np.block([[A, zeros(len(A), outputs), B], [C, balls(-np.eye(outputs)), D]])
        self.signals = outputs + len(model.inputs)
        self._kept = self.states + outputs + B.shape[1] - len(model.disturbances)

    def _unknown(self, blind: Sequence[str]) -> list[int]:
        first = self.states + self.signals
        faults = [first + self.model.faults.index(name) for name in blind]
        return [*range(self._kept, self.matrix.shape[1]), *faults]

    def _null_rows(self, unknown: Balls, rest: Balls, states: int) -> list[Balls]:
        whole = np.hstack([unknown, rest])
        system, states = precise.eliminated(whole, states, unknown.shape[1])
        return precise.null_rows(system, states)

    def relations(self, blind: Sequence[str]) -> Relations:
        unknown, rest = self.matrix[:, self._unknown(blind)], self.matrix[:, : self._kept]
        rows = self._null_rows(unknown, rest, self.states)
        return Relations.split(rows, self.signals, len(self.model.faults))

    def rows_from_rest(self, blind: Sequence[str]) -> list[Balls]:
        """The relations of the part that inputs and unknown signals reach."""
        n, unknown = self.states, self._unknown(blind)
        driving = self.matrix[:n, [*unknown, *range(n, n + self.signals)]]
        span, pivots = precise.reachable(self.matrix[:n, :n], driving)
        signals = self.matrix[:, [*range(n, n + self.signals), *unknown]]
        whole = np.hstack([product(self.matrix[:, :n], span), signals])
        whole = np.vstack([solved(span[pivots], whole[pivots]), whole[n:]])
        cut = len(pivots) + self.signals
        return self._null_rows(whole[:, cut:], whole[:, :cut], len(pivots))

    def seen(self, relations: Relations) -> frozenset[str]:
        """The faults that these relations of this system respond to."""
        if not relations.rows:
            return frozenset()
        floors = [largest(row) * precise.NEGLIGIBLE**0.5 for row in relations.rows]
        return frozenset(
            name
            for name, gains in zip(self.model.faults, relations.faults_at(ANY_POINT).T, strict=True)
            if any(abs(gain) > floor for gain, floor in zip(gains, floors, strict=True))
        )


def _explicit(model: LinearModel) -> tuple[Balls, Balls, Balls, Balls]:
    """A, B, C and D of the slow subsystem. Held signals have no derivatives to pass on."""
    Bv = model.noise.entry(len(model.A))
    A, Bu, Bf, Bd, C, Du, Df, Dd = (
        balls(model.exact(x)) for x in ("A", "Bu", "Bf", "Bd", "C", "Du", "Df", "Dd")
    )
    B = np.hstack([Bu, Bf, balls(Bv), Bd])
    D = np.hstack([Du, Df, zeros(len(C), Bv.shape[1]), Dd])
    if not model.is_descriptor:
        return A, B, C, D
    form = weierstrass(model.exact("E"), model.exact("A"))
    Q, P, A = (
        balls(flint.fmpq_mat(*part.shape, [flint.fmpq(x.p, x.q) for x in part]))
        for part in (form.Q, form.P, form.A1)
    )
    B, C, slow = product(Q, B), product(C, P), len(A)
    return A, B[:slow], C[:, :slow], D - product(C[:, slow:], B[slow:])
