"""An `EquationModel` in the form that solving needs: plain symbols, and expressions equal to 0."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag.models import EquationModel, ExternalFunction, der, peel
from polydiag.programs import Foreign, Table
from polydiag.solving._atoms import Call, with_signed_powers
from polydiag.solving._intervals import EVERYTHING, Domain
from polydiag.solving._inversion import Inverse, invert
from polydiag.solving._time_limit import within_limit

DEFAULT_TIME_LIMIT = 2.0


class System:
    """The written equations of a model. It remembers every solution, as sets share equations.

    Attributes
    ----------
    equations : dict
        Each equation as an expression that is zero, with faults, and symbols for derivatives.
    chains : dict
        For each variable, the symbols of its derivatives from order 0 up.
    origin : dict
        For each of those symbols, the variable's name and the order.
    """

    def __init__(
        self,
        model: EquationModel,
        time_limit: float = DEFAULT_TIME_LIMIT,
        *,
        symbolic: bool = False,
    ) -> None:
        written = {name: left - right for name, (left, right) in model.equations.items()}
        left_over = set(model.symbols) & sympy.Tuple(*written.values()).free_symbols
        if left_over and not symbolic:  # else the caller gives each parameter a slot
            raise PolydiagError(
                f"{model.name!r} has no value for {listed(sorted(map(str, left_over)))}, and "
                "numbers are needed here. Give them with model.substitute(name=value)."
            )
        self.model, self.time_limit = model, time_limit
        self.chains = {name: [symbol] for name, symbol in model.variables.items()}
        self.equations = {name: self._plain(expression) for name, expression in written.items()}
        self.origin = {
            symbol: (name, order)
            for name, chain in self.chains.items()
            for order, symbol in enumerate(chain)
        }
        self.ranges = {
            model.variables[name]: (span.low, span.high)
            for name, span in model.ranges.items()
            if name in model.variables
        }
        self.externals = [_external(function) for function in model.functions.values()]
        self.domain = Domain(self.ranges, self.externals)
        self._answers: dict[Any, Any] = {}

    def _plain(self, expression: Any) -> Any:
        symbols = {}
        for atom in expression.atoms(der):
            variable, order = peel(atom)
            chain = self.chains[variable.name]
            while len(chain) <= order:
                chain.append(sympy.Dummy(f"der({chain[-1].name})", real=True))
            symbols[atom] = chain[order]
        numbers = {name: index for index, name in enumerate(self.model.functions)}
        expression = expression.xreplace(symbols)
        if numbers:
            expression = expression.replace(
                lambda part: isinstance(part, AppliedUndef),
                lambda call: Call(sympy.Integer(numbers[call.func.__name__]), *call.args),
            )
        return with_signed_powers(expression)

    def require_written(self, task: str) -> None:
        """Refuse a model that cannot be `task`, such as "simulated", for lack of equations."""
        if unwritten := [name for name in self.model.structure if name not in self.equations]:
            raise PolydiagError(
                f"{self.model.name!r} cannot be {task}, as only the structure of "
                f"{listed(unwritten)} is given. Write these under [equations]."
            )

    def bounds(self, symbols: Iterable[Any]) -> Floats:
        """The low ends of the symbols' ranges in one row, and the high ends in another."""
        return np.reshape([self.ranges.get(symbol, EVERYTHING) for symbol in symbols], (-1, 2)).T

    def shifted(self, symbol: Any, by: int) -> Any:
        """The symbol of a higher or lower derivative."""
        name, order = self.origin[symbol]
        return self.chains[name][order + by]

    def ordered(self, symbols: Any) -> list[Any]:
        """Variables in the model's order, so that nothing depends on the order of a set."""
        symbols = set(symbols)
        return [symbol for symbol in self.origin if symbol in symbols]

    def limited(self, key: Any, work: Callable[[], Any], otherwise: Any) -> Any:
        """`work()`, done once for each key, or `otherwise` if it takes too long."""
        if key not in self._answers:
            try:
                self._answers[key] = within_limit(work, self.time_limit)
            except TimeoutError:
                self._answers[key] = otherwise
        return self._answers[key]

    def inverse(self, expression: Any, symbol: Any) -> Inverse:
        def work() -> Inverse:
            try:
                return invert(expression, symbol, self.domain)
            except (NotImplementedError, TypeError, sympy.PolynomialError):
                return Inverse(None, False, "sympy cannot solve it")

        late = Inverse(None, False, f"solving takes longer than time_limit={self.time_limit:g}")
        return self.limited((expression, symbol), work, late)

    def declared(self, symbol: Any) -> float | None:
        """The value that the model gives as initial, or else as its operating point."""
        name, order = self.origin[symbol]
        return None if order else (self.model.operating_point | self.model.initial).get(name)

    def guess(self, symbol: Any, default: float) -> float:
        """The declared value, or else `default` moved inside the range."""
        declared = self.declared(symbol)
        return self.inside(symbol, default) if declared is None else declared

    def inside(self, symbol: Any, value: float) -> float:
        low, high = self.ranges.get(symbol, EVERYTHING)
        if low < value < high:
            return value
        if math.isfinite(high - low):
            return (low + high) / 2
        return low + max(abs(low), 1) if math.isfinite(low) else high - max(abs(high), 1)


def _external(function: ExternalFunction) -> Table | Foreign:
    if function.values is None:
        return Foreign(function.name, function.arguments, function.python)
    axes = tuple(tuple(axis.tolist()) for axis in function.breakpoints)
    return Table(axes, tuple(function.values.ravel().tolist()))
