"""The minimal basis of a model's parity relations, as users see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError, listed, warn
from polydiag._support.text import Printable, printable
from polydiag.algebra import PolyMatrix
from polydiag.algebra.polynomials import extension
from polydiag.methods.linear.relations._observable_form import ObservableForm
from polydiag.methods.linear.relations._writing import Writer
from polydiag.models import LinearModel

_MOST_PRINTED_CHARACTERS = 400


@dataclass(frozen=True, eq=False, repr=False)
class ParityBasis(Printable):
    """Relations ``matrix [y; u] = fault_response f`` that hold whatever the disturbances do.

    Every other such relation is a polynomial combination of these, and none has a lower order.

    Attributes
    ----------
    degrees : list of int
        The rows' degrees, ascending.
    arithmetic : {"exact", "float"}
    conditions : tuple of sympy expressions
        With symbolic parameters, the basis may degenerate only where one of these is zero.
    form : ObservableForm or None
        In floating point and for any initial state, the same relations in state space.
    notes : tuple of str
        Why this arithmetic was used, and any close calls.
    """

    model: LinearModel
    decoupled: tuple[str, ...]
    initial_state: str
    arithmetic: str
    degrees: list[int]
    conditions: tuple[sympy.Expr, ...]
    form: ObservableForm | None
    notes: tuple[str, ...]
    _matrix: PolyMatrix | None
    _with_faults: PolyMatrix | Callable[[], PolyMatrix | None] | None
    _compute: Callable[..., "ParityBasis"]

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the columns of `matrix`: outputs, then inputs."""
        return self.model.outputs + self.model.inputs

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of the columns of `fault_response`."""
        return self.model.faults

    @property
    def has_coefficients(self) -> bool:
        """False where the order is too high for rounded coefficients to decouple."""
        return self._matrix is not None

    @property
    def matrix(self) -> PolyMatrix:
        """The relations in Popov form, with each pivot the first entry of its row's degree.

        With symbolic parameters the rows are cleared of denominators instead of being monic.
        """
        return self._required(self._matrix)

    def _required(self, matrix: PolyMatrix | None) -> PolyMatrix:
        if matrix is None:
            raise PolydiagError(
                f"Rounded coefficients cannot hold the relations of {self.model.name!r} well "
                'enough to decouple. Use the state-space `form`, with initial_state="any", or '
                "give the data exactly."
            )
        return matrix

    @cached_property
    def _general(self) -> PolyMatrix | None:
        return (
            self._with_faults
            if isinstance(self._with_faults, PolyMatrix | None)
            else self._with_faults()
        )

    @cached_property
    def _fraction(self) -> tuple[PolyMatrix, PolyMatrix]:
        tops, bottoms = extension(self.matrix, self._required(self._general))
        return -tops, bottoms

    @property
    def fault_matrix(self) -> PolyMatrix:
        """`fault_response` where it is polynomial, as it always is for any initial state."""
        if self._fraction[1].degree > 0:
            raise PolydiagError(
                "A fault excites a mode that these relations assume at rest, so their response "
                'is rational. Use fault_response, or initial_state="any".'
            )
        return self._fraction[0]

    @property
    def fault_response(self) -> sympy.Matrix:
        """The transfer matrix from the faults to the relations' values."""
        tops, bottoms = (part.to_sympy() for part in self._fraction)
        return sympy.Matrix(*tops.shape, lambda i, j: tops[i, j] / bottoms[i, 0])

    def substitute(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "ParityBasis":
        """The basis at these parameter values; its `model` is ready for `design`.

        It is computed anew, so it is right even where a condition fails, which is warned of.
        """
        model = self.model.substitute(values, **named)
        numbers = {x: model.parameters.get(x.name, x) for x in self.model.symbols}
        failed = [str(c) for c in self.conditions if sympy.expand(c.xreplace(numbers)) == 0]
        if failed:
            warn(
                f"These values make {listed(failed)} zero, so the symbolic relations need not "
                "hold or be minimal. The basis was computed anew for them."
            )
        return self._compute(model, self.decoupled, self.initial_state)

    def equations(self, *, faults: bool = True) -> list[str]:
        """Each relation as text, with long numbers rounded; `faults=False` sets it to zero."""
        return self._written(Writer(self.model.dt is not None, latex=False), faults)

    def latex(self, *, faults: bool = True) -> str:
        """The relations and their conditions as LaTeX source, without dollar signs."""
        writer = Writer(self.model.dt is not None, latex=True)
        lines = self._written(writer, faults)
        if self.conditions:
            provisos = (rf"{writer.expression(c)} \neq 0" for c in self.conditions)
            lines.append(r"\text{provided } " + r",\quad ".join(provisos))
        return r"\begin{aligned} &" + r" \\ &".join(lines) + r" \end{aligned}"

    def _written(self, writer: Writer, faults: bool) -> list[str]:
        lines = []
        for i in range(len(self.degrees)):
            right = (self._fraction[0][i], self._fraction[1][i]) if faults else None
            lines.append(writer.equation(self.matrix[i], self.signals, right, self.faults))
        return lines

    def _repr_html_(self) -> Any:
        return None if self._repr_latex_() else super()._repr_html_()

    def _repr_latex_(self) -> str | None:
        readable = self.has_coefficients and 0 < sum(d + 1 for d in self.degrees) <= 16
        return f"${self.latex(faults=self._general is not None)}$" if readable else None

    def __str__(self) -> str:
        count = f"{len(self.degrees)} parity relation{'s' * (len(self.degrees) != 1)}"
        blind = f", blind to {listed(self.decoupled)}" if self.decoupled else ""
        start = "any" if self.initial_state == "any" else "a zero"
        arithmetic = "exact arithmetic" if self.arithmetic == "exact" else "floating point"
        lines = [
            f"{self.model.name!r}: {count} of degrees {self.degrees}{blind}, "
            f"for {start} initial state, in {arithmetic}"
        ]
        if self.has_coefficients:
            lines += [
                f"  {_cut(text)}" for text in self.equations(faults=self._general is not None)
            ]
        lines += [f"provided {_cut(printable(condition))} != 0" for condition in self.conditions]
        return "\n".join([*lines, *self.notes])


def _cut(text: str) -> str:
    if len(text) <= _MOST_PRINTED_CHARACTERS:
        return text
    return f"{text[:_MOST_PRINTED_CHARACTERS].rpartition(' ')[0]} ..."
