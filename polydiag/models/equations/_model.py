"""`EquationModel`: a plant as named equations, or only as which variables they hold."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.names import require_distinct, signal_names
from polydiag.expressions import named_numbers, names_in, parameter_values, table_of
from polydiag.models._immutable import Immutable, own_copy
from polydiag.models._keywords import given_keywords
from polydiag.models._noise import read_noise, unnamed_outputs
from polydiag.models.equations import _conversions as convert
from polydiag.models.equations._reading import Reader, by_kind, entries
from polydiag.models.equations._remarks import undetermined, unused_names
from polydiag.models.equations._terms import Equation, der, read_functions, read_ranges

_GROUPS = ("unknowns", "inputs", "outputs", "disturbances", "faults")


class EquationModel(Immutable):
    """A plant, linear or not, as a set of named equations.

    Parameters
    ----------
    equations : mapping from names, or a list to be numbered ``e1``, ``e2``, ...
        Each is text such as ``"der(x) = -a*x + u"``, a sympy ``Eq``, or a sympy expression
        that equals zero. In sympy, write `EquationModel.der` or ``x(t).diff(t)``. To keep an
        order among all kinds, ``{"structure": ...}`` or ``{"derivatives": ...}`` may stand here.
    structure : mapping
        Equations known only by their variables, such as ``["der(x)", "x", "u"]``.
    derivatives : mapping
        Equations ``[dx, x]``, which say that `dx` is the time derivative of `x`.
    unknowns, inputs, outputs, disturbances, faults : lists of names
        Inputs and outputs are known. A fault is zero when all is well.
    parameters : mapping
        Values for names in equations; ``"symbolic"`` keeps one a symbol.
    functions : mapping
        Look-up tables ``{"x": ..., "values": ...}`` (with ``"y"`` in two dimensions), Python
        callables, or ``{"arguments": n}`` for a function to be given later with `bind`.
    ranges : mapping
        For a variable ``[low, high]``, ``"positive"``, ``"negative"``, ``"nonnegative"`` or
        ``"nonpositive"``.
    noise : mapping
        ``R`` on the outputs, and ``Q`` (with ``Bv``) on the derivatives of `states`. Both may
        be given by name, as in ``{"R": {"y": 0.01}}``.
    initial, operating_point, fault_sizes : mappings from names to numbers
    units, descriptions : mappings from names to text
        For variables, parameters and equations. They label results, and convert nothing.
    dt : float, optional
        The sample time of a discrete model, in which ``der(x)`` is the forward difference.
    check : bool
        Whether to warn of unused names and of an underdetermined part. Either way the
        sentences are in `remarks`.

    Attributes
    ----------
    structure : dict
        The variables in each equation of any kind, in the model's order of equations.
    equations : dict
        The sympy pair (left, right) of each equation that has one, parameter values put in.
    variables : dict
        The real sympy symbol of each signal.
    states : tuple
        The unknowns whose derivative appears.

    Examples
    --------
    >>> model = EquationModel(["der(x) = u - x", "y = x + f"], unknowns="x", inputs="u",
    ...                       outputs="y", faults="f")
    >>> model.structure["e2"]
    ('x', 'y', 'f')
    """

    der = der

    def __init__(
        self,
        equations: Any = None,
        *,
        structure: Any = None,
        derivatives: Any = None,
        unknowns: Any = None,
        inputs: Any = None,
        outputs: Any = None,
        disturbances: Any = None,
        faults: Any = None,
        parameters: Mapping[str, Any] | None = None,
        functions: Mapping[str, Any] | None = None,
        ranges: Mapping[str, Any] | None = None,
        noise: Any = None,
        initial: Mapping[str, Any] | None = None,
        operating_point: Mapping[str, Any] | None = None,
        fault_sizes: Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
        descriptions: Mapping[str, str] | None = None,
        dt: Any = None,
        name: str = "model",
        check: bool = True,
        **misspelt: Any,
    ) -> None:
        given = given_keywords(locals(), "a model given by equations")
        self._begin(name, dt)
        self.unknowns = signal_names(unknowns, "unknowns")
        self.inputs, self.outputs = signal_names(inputs, "inputs"), signal_names(outputs, "outputs")
        self.disturbances = signal_names(disturbances, "disturbances")
        self.faults = signal_names(faults, "faults")
        groups = {key: getattr(self, key) for key in _GROUPS}
        self.parameters = values = parameter_values(parameters)
        self.functions = read_functions(functions, values)
        declared = groups | {"parameters": values, "functions": self.functions}
        require_distinct(declared)
        self.variables = {x: sympy.Symbol(x, real=True) for key in _GROUPS for x in groups[key]}
        free = {symbol for value in values.values() for symbol in value.free_symbols}
        self.symbols = tuple(sorted(free, key=str))

        reader = Reader(self.variables, values, self.functions)
        written = _in_order(equations, structure, derivatives)
        self._take({label: reader.read(label, entry) for label, entry in written.items()})

        self.ranges = read_ranges(ranges, [*self.variables, *values], values)
        self.noise = read_noise(noise, self.outputs, self.states, values)
        self.initial = named_numbers(initial, self.unknowns, "initial", values)
        signals = [x for x in self.variables if x not in self.faults]
        self.operating_point = named_numbers(operating_point, signals, "operating_point", values)
        sizes = named_numbers(fault_sizes, self.faults, "fault_sizes", values)
        self.fault_sizes = dict.fromkeys(self.faults, 1.0) | sizes

        tables = {
            "parameters": parameters, "functions": functions, "ranges": ranges, "noise": noise,
            "initial": initial, "operating_point": operating_point, "fault_sizes": fault_sizes,
        }  # fmt: skip
        self._given = own_copy(groups | tables) | {"name": name, "dt": dt, "equations": written}
        used = (reader.mentioned | names_in(tables)) - self.variables.keys()
        used.update(*self.structure.values())
        self._label(given, [*self.variables, *self.functions, *self.structure], {})
        remarks = (
            *unused_names(declared, used),
            *undetermined(self.structure, self.unknowns),
            *unnamed_outputs(noise, self.outputs),
        )
        self._seal(remarks, aloud=check)

    def _take(self, records: dict[str, Equation]) -> None:
        self._records = records
        place = {name: index for index, name in enumerate(self.variables)}
        self.structure = {
            label: tuple(sorted({name for name, _ in record.uses}, key=place.__getitem__))
            for label, record in records.items()
        }
        hidden = {name: index for index, name in enumerate(self.unknowns + self.disturbances)}
        self._rows = [[hidden[x] for x in row if x in hidden] for row in self.structure.values()]
        self.equations = {label: r.sides for label, r in records.items() if r.sides}
        self.derivatives = {label: r.derivative for label, r in records.items() if r.derivative}
        moving = {name for record in records.values() for name, order in record.uses if order}
        self.states = tuple(name for name in self.unknowns if name in moving)
        self.is_dynamic = bool(moving)

    @classmethod
    def from_incidence(
        cls,
        X: Any,
        F: Any = None,
        Z: Any = None,
        *,
        equations: Any = None,
        unknowns: Any = None,
        faults: Any = None,
        known: Any = None,
        inputs: Any = None,
        **keywords: Any,
    ) -> "EquationModel":
        """From 0/1 matrices with a row per equation: `X` of unknowns, `F` of faults, `Z` of knowns.

        A row that holds a 3 and a 2 says that the first variable is the derivative of the second.
        Names come from the keywords, from a DataFrame's labels, or by numbering. Known signals
        are outputs unless `inputs` names them.
        """
        names = {"equations": equations, "unknowns": unknowns, "faults": faults, "known": known}
        return cls(**convert.incidence_keywords(X, F, Z, names | {"inputs": inputs}) | keywords)

    @classmethod
    def from_linear(cls, model: Any, **keywords: Any) -> "EquationModel":
        """From a `LinearModel`: ``e1``, ``e2``, ... are its state equations, then its outputs."""
        return cls(**convert.linear_keywords(model, structure_only=False) | keywords)

    @classmethod
    def from_toolbox(
        cls,
        definition: Mapping[str, Any],
        *,
        inputs: Any = None,
        parameters: Mapping[str, Any] | None = None,
        functions: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> "EquationModel":
        """From a Fault Diagnosis Toolbox dictionary of type Symbolic, VarStruc or MatrixStruc.

        Its equation 0 is ``e1``. Known signals are outputs unless `inputs` names them, and
        parameters stay symbolic unless `parameters` gives values.
        """
        return cls(**convert.toolbox_keywords(definition, inputs, parameters, functions) | keywords)

    def replace(self, **changes: Any) -> "EquationModel":
        """A copy with some of the constructor's arguments changed. It repeats no warning."""
        if changes.keys() & {"equations", "structure", "derivatives"}:
            changes = by_kind(self._given["equations"]) | changes
        return super().replace(**changes)

    def bind(self, /, **callables: Callable[..., float]) -> "EquationModel":
        """A copy in which declared external functions have these Python callables."""
        require_known(callables, self.functions, "function")
        bound = {
            name: {"arguments": self.functions[name].arguments, "python": function}
            for name, function in callables.items()
        }
        return self.replace(functions=table_of(self._given["functions"], "functions") | bound)

    def with_sensors(
        self, variables: Iterable[str], *, faulty: Any = False, noise: float | None = None
    ) -> "EquationModel":
        """A copy that also measures `variables`, each by an equation ``y_x = x``.

        Sensors on the variables in `faulty`, or all if it is True, get a fault ``f_y_x``. `noise`
        is their variance, or their bound if the model has only bounds. A name that is taken, as
        by a second sensor on one variable, gains an underscore.
        """
        changes = convert.sensor_keywords(self, variables, faulty, noise)
        return EquationModel(**self._given | changes, check=False)

    def __str__(self) -> str:
        time = "static" if not self.is_dynamic else f"{len(self.states)} states"
        step = "" if self.dt is None else f", dt = {self.dt:g}"
        groups = {key: getattr(self, key) for key in (*_GROUPS, "functions", "symbols")}
        return self._summary(f"{len(self.structure)} equations, {time}{step}", groups, most=20)


def _in_order(equations: Any, structure: Any, derivatives: Any) -> dict[str, Any]:
    """All three kinds of equation in one table."""
    written = entries(equations, "equations", 0)
    listed = entries(structure, "structure", len(written))
    pairs = entries(derivatives, "derivatives", len(written) + len(listed))
    require_distinct({"equations": written, "structure": listed, "derivatives": pairs})
    if not (written or listed or pairs):
        raise PolydiagError("The model has no equations. Give [equations] or [structure].")
    written |= {name: {"structure": value} for name, value in listed.items()}
    return own_copy(written | {name: {"derivatives": value} for name, value in pairs.items()})
