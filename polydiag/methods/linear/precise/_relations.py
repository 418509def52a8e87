"""A minimal basis in high precision, from exact data, from sampling, or from the staircase."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import flint
import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra import PolyMatrix
from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    PrecisionLost,
    balls,
    bilinear,
    evaluator,
    largest,
    product,
    zeros,
)
from polydiag.methods.linear.precise._sampled_basis import null_rows
from polydiag.methods.linear.relations import ObservableForm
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

    @classmethod
    def split(cls, rows: Sequence[Balls], signals: int, faults: int, *, trim: bool = True) -> Self:
        """From rows on the known signals, the faults and the process noise.

        `trim` cuts each to its degree in the signals. Only tuning uses the noise, so that is safe.
        """
        own = slice(signals, signals + faults)
        kept = [row[: _length(row[:, :signals]) if trim else None] for row in rows]
        gains = evaluator([row[:, own] for row in rows])
        return cls([np.delete(row, own, axis=1) for row in kept], signals, gains)

    @classmethod
    def from_exact(cls, matrix: PolyMatrix, model: LinearModel) -> Self:
        return cls.split(
            _coefficients(matrix), len(model.outputs + model.inputs), len(model.faults)
        )

    @classmethod
    def from_form(cls, form: ObservableForm) -> Self:
        """The polynomial rows of a floating staircase, whose numbers are taken as exact."""
        top, bottom = [form.A, form.Bz, form.Bf, form.Bv], [form.C, form.Dz, form.Df, form.Dv]
        rows = null_rows(balls(np.block([top, bottom])), len(form.A))
        return cls.split(rows, form.Dz.shape[1], form.Df.shape[1])

    @property
    def degrees(self) -> list[int]:
        return [len(row) - 1 for row in self.rows]

    def spanning(self, given: PolyMatrix | Sequence[Balls]) -> Self:
        """Rows that are rational combinations of these, from which they inherit their faults."""
        signals, width = self.signals, self.rows[0].shape[1]
        rows = _coefficients(given) if isinstance(given, PolyMatrix) else given
        both = [evaluator([row[:, :signals] for row in each]) for each in (rows, self.rows)]

        def faults_at(point: flint.acb) -> Balls:
            own, basis = (flint.acb_mat(values(point).tolist()) for values in both)
            adjoint = basis.conjugate().transpose()
            try:
                multipliers = own * adjoint * (basis * adjoint).inv()
            except ZeroDivisionError:
                raise PrecisionLost from None
            return np.array(multipliers.tolist()) @ self.faults_at(point)

        padded = [np.hstack([row[:, :signals], zeros(len(row), width - signals)]) for row in rows]
        return replace(self, rows=padded, faults_at=faults_at)

    def responding(self, multiplier: PolyMatrix, tolerance: float) -> list[bool]:
        """For each fault, whether it shows in the combination of the rows by `multiplier`."""
        factors = evaluator(_coefficients(multiplier))(ANY_POINT)[0]
        floor = largest(factors) * tolerance
        gains = self.faults_at(ANY_POINT).T
        return [abs(np.dot(factors, column)) > floor * largest(column) for column in gains]

    def in_discrete_time(self, step: float) -> Self:
        """Continuous relations after Tustin's substitution s = 2 (z - 1) / (step (z + 1))."""
        rows = [product(bilinear(len(r) - 1, (-2, 2), (step, step)), r) for r in self.rows]

        def faults_at(z: flint.acb) -> Balls:
            factors = np.array([((z + 1) * step) ** degree for degree in self.degrees])
            return self.faults_at(2 * (z - 1) / (step * (z + 1))) * factors[:, None]

        return replace(self, rows=rows, faults_at=faults_at)

    def typical_root(self, noise: Floats | None = None) -> float:
        """The median size of the roots on the signals, or on these noises; 0 if there are none."""
        rows = (r[:, : self.signals] if noise is None else product(r, noise) for r in self.rows)
        logs = [root for row in rows for root in _root_sizes(row)]
        return float(np.exp(np.median(logs))) if logs else 0.0


def _length(row: Balls) -> int:
    return next(k + 1 for k in reversed(range(len(row))) if any(x != 0 for x in row[k]))


def _coefficients(matrix: PolyMatrix) -> list[Balls]:
    rows = []
    for entries in matrix._rows():
        powers = range(max(entry.degree() for entry in entries) + 1)
        rows.append(balls([[entry[power] for entry in entries] for power in powers]))
    return rows


def _root_sizes(row: Balls) -> Iterator[float]:
    """Logarithms of the roots' rough sizes: the slopes of Newton's polygon, which ignores dust."""
    sizes = {k: largest(terms) for k, terms in enumerate(row) if any(x != 0 for x in terms)}
    logs = {power: float(size.log()) for power, size in sizes.items()}
    corner = min(logs, default=0)
    while corner < max(logs, default=0):
        slope, power = max(((logs[k] - logs[corner]) / (k - corner), k) for k in logs if k > corner)
        yield from [-slope] * (power - corner)
        corner = power
