"""A model as a model file, with its parameters and expressions as they were written."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import sympy
import tomli_w

from polydiag._support.atomic import PathLike, write_text
from polydiag._support.errors import PolydiagError, collecting, listed, warn
from polydiag.expressions import as_text, exact_value
from polydiag.files.models._file import FORMAT, PLAIN_KEYS, SPREAD_TABLES, WHOLE_TABLES, from_text
from polydiag.models import Matrix, Noise, as_model, by_kind, kind_of, read_matrix

_WIDTH = 100


def save_model(model: Any, path: PathLike) -> Path:
    """Write a model of any kind as a TOML file that `load_model` reads back equal.

    A function that is Python code is only declared, and must be given again with `bind`.
    """
    if Path(path).suffix.lower() != ".toml":
        raise PolydiagError(f"Cannot write {path}: a model file is TOML. End its name in .toml.")
    model = as_model(model)
    document = _document(model)
    try:
        with collecting():
            loaded = from_text(_text(document))
    except PolydiagError as error:
        raise PolydiagError(f"{model.name!r} cannot be written as a model file: {error}") from None
    if getattr(loaded, "rounding", 0) != getattr(model, "rounding", 0):
        document["precision"] = model.rounding  # the digits alone do not show it
    return write_text(path, _text(document))


def _document(model: Any) -> dict[str, Any]:
    given = model.arguments
    if kind_of(model) == "EquationModel":
        given |= _equation_tables(model, given)
    elif kind_of(model) == "UncertainModel":
        if not model.variables:
            given["constant"] = []  # nothing else would show the kind
    elif undeclared := [str(x) for x in model.symbols if str(x) not in model.parameters]:
        symbolic = dict.fromkeys(undeclared, "symbolic")
        given["parameters"] = {**given.get("parameters", {}), **symbolic}
    for key in ("initial", "operating_point", "fault_sizes"):
        if key in given and not isinstance(given[key], Mapping):
            given[key] = getattr(model, key)
    for key, names in (("input_delays", model.inputs), ("output_delays", model.outputs)):
        if key in given and not isinstance(given[key], Mapping):
            delays = np.broadcast_to(np.ravel(np.array(given[key], dtype=object)), len(names))
            given[key] = dict(zip(names, delays, strict=True))
    given = {key: _plain(value) for key, value in given.items()}
    for name, value in given.get("parameters", {}).items():
        given["parameters"][name] = "symbolic" if value == name else value
    document = {"format": FORMAT} | {k: given[k] for k in PLAIN_KEYS if given.get(k, []) != []}
    for table in (WHOLE_TABLES[0], *SPREAD_TABLES, *WHOLE_TABLES[1:]):
        spread = {key: given[key] for key in SPREAD_TABLES.get(table, ()) if key in given}
        if entries := spread or given.get(table):
            document[table] = entries
    return document


def _equation_tables(model: Any, given: dict[str, Any]) -> dict[str, Any]:
    def side(part: Any) -> str:
        is_sympy = isinstance(part, sympy.Basic)
        return as_text(part, model.variables) if is_sympy else str(_plain(part))

    equations = {}
    for name, entry in given["equations"].items():
        if isinstance(entry, sympy.Basic):
            entry = entry.args if isinstance(entry, sympy.Equality) else (entry, 0)
        equations[name] = " = ".join(map(side, entry)) if isinstance(entry, tuple) else entry
    functions = {}
    for name, function in model.functions.items():
        written = given["functions"][name]
        if not function.is_table:
            written = {"arguments": function.arguments}
        elif not isinstance(written, Mapping):
            written = dict(zip("xy", function.breakpoints, strict=False), values=function.values)
        functions[name] = written
    if coded := [name for name, function in model.functions.items() if function.python]:
        warn(f"A file cannot hold the code of {listed(coded)}. After loading, use model.bind.")
    ranges = dict(given.get("ranges", {}))
    for name, span in model.ranges.items():
        if ranges[name] is span:
            sign = "positive" if span.low == 0 else "negative"
            ranges[name] = sign if span.strict else [span.low, span.high]
    # Each kind of equation gets its own table, unless that would change their order.
    tables = by_kind(equations)
    if [name for table in tables.values() for name in table] != list(equations):
        tables = {"equations": equations}
    return tables | {"functions": functions, "ranges": ranges}


def _plain(value: Any) -> Any:
    """Tables, lists, text and numbers. What TOML has no number for becomes an expression."""
    if isinstance(value, Noise):
        value = vars(value)
    if isinstance(value, Matrix) or hasattr(value, "toarray") or getattr(value, "ndim", 0) == 2:
        value = read_matrix(value, "matrix", {}).entries if _holds_numbers(value) else value
    if isinstance(value, str | Decimal):
        return value
    if hasattr(value, "items") and not hasattr(value, "columns"):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, float | np.floating):
        return Decimal(str(value))
    if hasattr(value, "__array__") and not isinstance(value, sympy.MatrixBase | sympy.Basic):
        array = np.asarray(value)
        return [_plain(row) for row in array if array.size] if array.ndim else _plain(array[()])
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    number = value if isinstance(value, sympy.Basic) else exact_value(value, {}, "a value")
    if number.is_Rational and exact_value(float(number), {}, "a value") == number:
        return Decimal(str(float(number)))
    return as_text(number)


def _holds_numbers(matrix: Any) -> bool:
    return isinstance(matrix, Matrix) or getattr(matrix, "dtype", np.dtype(object)).kind in "biuf"


def _text(document: dict[str, Any]) -> str:
    """Laid out here, since tomli-w would give each entry of a matrix a line of its own."""
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines = [_line(key, value) for key, value in document.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{name}]", *(_line(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _line(key: str, value: Any) -> str:
    line = f"{toml_key(key)} = {toml_value(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list) or not isinstance(value[0], list):
        return line
    rows = "".join(f"  {toml_value(row)},\n" for row in value)
    return f"{toml_key(key)} = [\n{rows}]"


def toml_key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def toml_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return tomli_w.dumps({"x": value})[4:-1]
