"""Single numbers as users give them: read exactly, and judged for signs of rounding."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from numbers import Integral, Rational
from typing import Any

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, listed, require_known, suggest
from polydiag._support.names import signal_names
from polydiag.expressions import _limits as limits
from polydiag.expressions._parser import names_in, parse_expression

Names = Mapping[str, sympy.Expr]
EPSILON = 2.0**-53
_TYPED_DIGITS = 12  # nobody types more significant digits than this
_TYPED_DIGITS_IN_SINGLE = 5
_DECIMAL = re.compile(r"(?<![0-9])[0-9]*\.[0-9]+")
_DURATION = re.compile(r"\s*([0-9]{0,30}\.?[0-9]{1,30}(?:[eE][-+]?[0-9]{1,2})?)\s*([^\W\d]+)\s*")
_SECONDS = {
    unit: Fraction(length)
    for units, length in [
        ("ns", "1e-9"), ("us \N{GREEK SMALL LETTER MU}s", "1e-6"), ("ms msec", "1e-3"),
        ("s sec second seconds", "1"), ("min minute minutes", "60"), ("h hr hour hours", "3600"),
        ("d day days", "86400"),
    ]
    for unit in units.split()
}  # fmt: skip
_HERTZ = {"hz": 1, "khz": 1000}


def exact_value(given: Any, names: Names, where: str) -> sympy.Expr:
    """A number, expression string or sympy expression, with 0.1 read as 1/10."""
    if isinstance(given, str):
        return parse_expression(given, names, where=where)
    try:
        if isinstance(given, sympy.Expr):
            return _exact_expression(given, names)
        if isinstance(given, Rational):
            return limits.finite(sympy.Rational(int(given.numerator), int(given.denominator)))
        if isinstance(given, float | np.floating | Decimal):
            return limits.exact_decimal(str(given))
        if hasattr(given, "numer") and hasattr(given, "denom"):  # python-flint
            return sympy.Rational(int(given.numer()), int(given.denom()))
        if isinstance(given, np.bool_):
            return sympy.Integer(int(given))
    except ValueError as error:
        raise PolydiagError(f"{where}: {error}. Give a finite real number.") from None
    raise PolydiagError(f"{where}: {given!r:.60} is not a real number or an expression.")


def _exact_expression(given: sympy.Expr, names: Names) -> sympy.Expr:
    replacements = {x: limits.exact_decimal(str(float(x))) for x in given.atoms(sympy.Float)}
    replacements |= {x: names.get(x.name, x) for x in given.free_symbols}
    return limits.finite(limits.checked(given.xreplace(replacements)))


def rounding_of(given: Any) -> float:
    """The relative precision of a number that is evidently rounded, and 0 for a typed one."""
    if isinstance(given, str):
        return joint_rounding(rounding_of(Decimal(word)) for word in _DECIMAL.findall(given))
    if isinstance(given, sympy.Expr):
        return joint_rounding(rounding_of(float(x)) for x in given.atoms(sympy.Float))
    if isinstance(given, Integral) or not isinstance(given, float | np.floating | Decimal):
        return 0.0
    digits = len("".join(map(str, Decimal(str(given)).as_tuple().digits)).rstrip("0"))
    if isinstance(given, np.float32):
        return 2.0**-24 if digits > _TYPED_DIGITS_IN_SINGLE else 0.0
    return max(EPSILON, 5 * 10.0**-digits) if digits > _TYPED_DIGITS else 0.0


def joint_rounding(roundings: Iterable[float]) -> float:
    """The precision of numbers rounded alike. The longest shows it: others may end in zeros."""
    return min(filter(None, roundings), default=0.0)


def real_number(given: Any, where: str, names: Names | None = None) -> float:
    if isinstance(given, bool):
        raise PolydiagError(f"{where}: {given} is not a number.")
    value = exact_value(given, names or {}, where)
    if value.free_symbols:
        symbols = listed(sorted(map(str, value.free_symbols)))
        raise PolydiagError(f"{where} must be a number, but it depends on {symbols}.")
    return float(value)


def duration(given: Any) -> Fraction | None:
    """The seconds in text with a unit, such as "100 ms", and None for anything else."""
    found = _DURATION.fullmatch(given) if isinstance(given, str) else None
    if found is None or found[2].casefold() not in _SECONDS:
        return None
    return Fraction(found[1]) * _SECONDS[found[2].casefold()]


def seconds(given: Any, where: str, names: Names | None = None) -> Fraction:
    """A number of seconds, or a `duration`, as an exact fraction."""
    if (time := duration(given)) is not None:
        return time
    nearest, value = real_number(given, where, names), exact_value(given, names or {}, where)
    return Fraction(value.p, value.q) if value.is_Rational else Fraction(nearest)


def sample_time(given: Any) -> Fraction | None:
    """`dt` as an exact fraction, or None for continuous time."""
    if given is None:
        return None
    found = _DURATION.fullmatch(given) if isinstance(given, str) else None
    if found and found[2].casefold() in _HERTZ and Fraction(found[1]):
        return 1 / (Fraction(found[1]) * _HERTZ[found[2].casefold()])
    if found and duration(given) is None:
        raise PolydiagError(f"dt: {given!r} has no known unit. Use us, ms, s, min, h, d or Hz.")
    step = seconds(given, "dt")
    if not float(step) > 0:
        raise PolydiagError(
            f"dt must be positive, not {float(step):g}. Leave it out if continuous."
        )
    return step


def table_of(given: Any, key: str) -> dict[str, Any]:
    """A `name = value` table as a dictionary with text keys."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise PolydiagError(f"{key} must map names to values, not be a {type(given).__name__}.")
    pairs = list(given.items())
    names = signal_names([name for name, _ in pairs], key)
    return dict(zip(names, [value for _, value in pairs], strict=True))


def named_numbers(
    given: Any, known: Iterable[str], key: str, names: Names | None = None
) -> dict[str, float]:
    """A table of numbers whose keys are among `known`."""
    values = table_of(given, key)
    require_known(values, known, f"name in {key}:")
    return {name: real_number(value, f"{key}.{name}", names) for name, value in values.items()}


def parameter_values(given: Any, others: Names | None = None) -> dict[str, sympy.Expr]:
    """Parameters by name. They may use each other and `others`; "symbolic" keeps a symbol."""
    texts = table_of(given, "parameters")
    uses = {name: names_in(value) & texts.keys() for name, value in texts.items()}
    values = dict(others or {})
    for name, value in texts.items():
        if getattr(value, "is_Symbol", False) and value.name == name:
            uses[name] = set()
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise PolydiagError(
            f"The parameters {listed(error.args[1][1:])} are defined by each other. "
            "Give one of them a number."
        ) from None
    for name in order:
        value, where = texts[name], f"parameters.{name}"
        if isinstance(value, str) and value == "symbolic":
            values[name] = sympy.Symbol(name)
        elif isinstance(value, str) and value.isalpha() and value not in {*values, "pi"}:
            remedy = suggest(value, ["symbolic", *texts])
            raise PolydiagError(f"{where}: {value!r} is not declared. {remedy}")
        else:
            values[name] = exact_value(value, values, where)
    return {name: values[name] for name in texts}
