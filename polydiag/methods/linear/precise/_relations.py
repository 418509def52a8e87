"""A minimal basis in high precision, from exact data, from sampling, or from the staircase."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np

from polydiag._support.balancing import balanced
from polydiag.algebra.pencils import weierstrass
from polydiag.algebra.polynomials import PolyMatrix
from polydiag.methods.linear.precise import _sampled_basis as precise
from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    PrecisionLost,
    balls,
    bilinear,
    largest,
    product,
    solved,
    value_at,
    zeros,
)
from polydiag.methods.linear.relations import ObservableForm, parity_basis
from polydiag.models import LinearModel

ANY_POINT = flint.acb(1.2345678901, 0.7654321987)  # a root of nothing that a user would write


@dataclass(frozen=True, eq=False)
class Relations:
    """Rows that give zero on a fault-free plant, in ascending order of degree.

    Each row holds coefficients, from the constant term on, for `signals` known signals and then
    the process noise. `faults_at` gives the rows' complex gains from the faults at a point.
    """

    rows: list[Balls]
    signals: int
    faults_at: Callable[[flint.acb], Balls]

    @property
    def degrees(self) -> list[int]:
        return [len(row) - 1 for row in self.rows]

    def in_discrete_time(self, step: float) -> "Relations":
        """Continuous relations after Tustin's substitution s = 2 (z - 1) / (step (z + 1))."""
        rows = [product(bilinear(len(r) - 1, (-2, 2), (step, step)), r) for r in self.rows]

        def faults_at(z: flint.acb) -> Balls:
            factors = np.array([((z + 1) * step) ** degree for degree in self.degrees])
            return self.faults_at(2 * (z - 1) / (step * (z + 1))) * factors[:, None]

        return Relations(rows, self.signals, faults_at)


def _split(rows: Sequence[Balls], signals: int, faults: int) -> Relations:
    """From rows on the known signals, the faults and the process noise."""
    kept = []
    for row in rows:
        degree = max(k for k, terms in enumerate(row) if any(x != 0 for x in terms[:signals]))
        noise = row[: degree + 1, signals + faults :]  # only tuning uses it, so a cut is harmless
        kept.append(np.hstack([row[: degree + 1, :signals], noise]))

    def faults_at(point: flint.acb) -> Balls:
        return np.array([value_at(row[:, signals : signals + faults], point) for row in rows])

    return Relations(kept, signals, faults_at)


def coefficients(matrix: PolyMatrix) -> list[Balls]:
    rows = []
    for entries in matrix._rows():
        powers = range(max(entry.degree() for entry in entries) + 1)
        rows.append(balls([[entry[power] for entry in entries] for power in powers]))
    return rows


def within(matrix_rows: list[Balls], general: Relations) -> Relations:
    """Rows that are rational combinations of `general`, from which they inherit their faults."""
    signals, width = general.signals, general.rows[0].shape[1]

    def faults_at(point: flint.acb) -> Balls:
        own, basis = (
            flint.acb_mat([value_at(row[:, :signals], point).tolist() for row in rows])
            for rows in (matrix_rows, general.rows)
        )
        adjoint = basis.conjugate().transpose()
        try:
            multipliers = own * adjoint * (basis * adjoint).inv()
        except ZeroDivisionError:
            raise PrecisionLost from None
        return np.array(multipliers.tolist()) @ general.faults_at(point)

    rows = [np.hstack([row, zeros(len(row), width - signals)]) for row in matrix_rows]
    return Relations(rows, signals, faults_at)


def from_matrix(matrix: PolyMatrix, general: Relations) -> Relations:
    return within(coefficients(matrix), general)


def exact_matrix(model: LinearModel, blind: Sequence[str]) -> PolyMatrix:
    """The exact basis on the known signals, the faults and the process noise."""
    if model.noise.Bv is not None:
        # Process noise rides along as further faults. Fresh names keep clear of the user's.
        places = [model.faults.index(name) for name in blind]
        given = {x: model.symbolic(x) for x in ("A", "E", "Bu", "Bd", "C", "Du", "Dd")}
        Bv = model.noise.Bv
        model = LinearModel(
            **given,
            Bf=np.hstack([model.symbolic("Bf"), Bv]),
            Df=np.hstack([model.symbolic("Df"), np.zeros((len(model.outputs), Bv.shape[1]), int)]),
            dt=model.exact_dt,
        )
        blind = [model.faults[place] for place in places]
    basis = parity_basis(model, blind, arithmetic="exact")
    return PolyMatrix.hstack(basis.matrix, basis.fault_matrix)


def from_exact(matrix: PolyMatrix, model: LinearModel) -> Relations:
    return _split(coefficients(matrix), len(model.outputs + model.inputs), len(model.faults))


def from_form(form: ObservableForm) -> Relations:
    """The polynomial rows of a floating staircase, whose numbers are taken as exact."""
    system = np.block([[form.A, form.Bz, form.Bf, form.Bv], [form.C, form.Dz, form.Df, form.Dv]])
    states = len(form.A)
    rows = precise.null_rows(balls(system), states)
    return _split(rows, form.Dz.shape[1], form.Df.shape[1])


class PreciseSystem:
    """A regular model in state space, sampled if `dt` is given, to hundreds of digits.

    `matrix` is [[A, B], [C, D]], for the outputs, inputs, faults, process noise and disturbances.
    """

    def __init__(self, model: LinearModel, dt: Any) -> None:
        with flint.ctx.workprec(500 + 10 * model.states):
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
        return _split(rows, self.signals, len(self.model.faults))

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
    Bv = np.zeros((len(model.A), 0)) if model.noise.Bv is None else model.noise.Bv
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
