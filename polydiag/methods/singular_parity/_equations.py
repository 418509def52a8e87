"""A set of parity equations, and which signals and faults occur in each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable, printable
from polydiag.algebra import PolyMatrix, popov_form, right_gcd
from polydiag.methods.linear.relations import Writer
from polydiag.models import LinearModel


@dataclass(frozen=True, eq=False, repr=False)
class ParityEquations(Printable):
    """Equations ``matrix [y; u] = fault_matrix f`` that hold whatever state and disturbances are.

    The variable of the matrices is the advance z, or the derivative s in continuous time.
    `names` has one label for each row.
    """

    model: LinearModel
    names: tuple[str, ...]
    matrix: PolyMatrix
    fault_matrix: PolyMatrix

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the columns of `matrix`: outputs, then inputs."""
        return self.model.outputs + self.model.inputs

    @property
    def degrees(self) -> list[int]:
        """How many samples each equation looks ahead, or its highest derivative."""
        return list(self.matrix.row_degrees)

    @property
    def occurrence(self) -> pd.DataFrame:
        """The occurrence matrix: 1 where a signal appears in an equation, at any time."""
        return pd.DataFrame(occurring(self.matrix), self.names, self.signals)

    @property
    def fault_occurrence(self) -> pd.DataFrame:
        """1 where a fault of the model shows in an equation."""
        return pd.DataFrame(occurring(self.fault_matrix), self.names, self.model.faults)

    def spans_same(self, other: "ParityEquations") -> bool:
        """Whether each set consists of polynomial combinations of the other."""
        self._require_comparable(other)
        mine, theirs = popov_form(self.matrix), popov_form(other.matrix)
        return mine.form[: mine.rank] == theirs.form[: theirs.rank]

    def in_terms_of(self, other: "ParityEquations") -> PolyMatrix:
        """A polynomial matrix T that makes these equations of the others: ``T @ other.matrix``."""
        self._require_comparable(other)
        alone, both = right_gcd(other.matrix), right_gcd(self.matrix, other.matrix)
        if both.divisor != alone.divisor:
            raise PolydiagError(
                "These equations are not combinations of the others. Compare them with "
                "pencil_parity(model), which spans them all."
            )
        return both.quotients[0] @ alone.multipliers[0]

    def _require_comparable(self, other: "ParityEquations") -> None:
        if not isinstance(other, ParityEquations) or other.signals != self.signals:
            raise PolydiagError("Only parity equations in the same signals can be compared.")
        if self.model.rounding or other.model.rounding:
            raise PolydiagError(
                "Spans are compared exactly, which rounded data do not allow. Give the model's "
                "numbers as fractions or short decimals."
            )

    def equations(self, *, faults: bool = True) -> list[str]:
        """Each equation as text, with long numbers rounded; `faults=False` sets it to zero."""
        return self._written(False, faults)

    def latex(self, *, faults: bool = True) -> str:
        """The equations as LaTeX source, without dollar signs."""
        lines = r" \\ &".join(self._written(True, faults))
        return rf"\begin{{aligned}} &{lines} \end{{aligned}}"

    def _written(self, latex: bool, faults: bool) -> list[str]:
        writer, one = Writer(self.model.dt is not None, latex=latex), PolyMatrix.identity(1)
        rights = [(self.fault_matrix[i], one) if faults else None for i in range(len(self.names))]
        return [
            writer.equation(self.matrix[i], self.signals, right, self.model.faults)
            for i, right in enumerate(rights)
        ]

    def __str__(self) -> str:
        count = f"{len(self.names)} parity equation{'s' * (len(self.names) != 1)}"
        pairs = zip(self.names, self.equations(faults=False), strict=True)
        lines = [f"  {printable(name)}: {text}" for name, text in pairs]
        return "\n".join([f"{self.model.name!r}: {count} of degrees {self.degrees}", *lines])


def occurring(matrix: PolyMatrix) -> np.ndarray:
    flags = [[bool(entry) for entry in row] for row in matrix._rows()]
    return np.array(flags, dtype=int).reshape(matrix.shape)
