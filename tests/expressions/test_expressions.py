from fractions import Fraction

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from polydiag import PolydiagError
from polydiag.expressions._parser import parse_equation, parse_expression

NAMES = {name: sympy.Symbol(name, real=True) for name in ("x", "lambda", "I", "E", "höhe")}
x = NAMES["x"]


def parse(text):
    return parse_expression(text, NAMES, where="e1")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2", sympy.Rational(3, 10)),
        ("-x^2", -(x**2)),
        ("2^-1", sympy.Rational(1, 2)),
        ("2^3^2", 512),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1.5e-3", sympy.Rational(3, 2000)),
        ("lambda*I + E - höhe", NAMES["lambda"] * NAMES["I"] + NAMES["E"] - NAMES["höhe"]),
        ("max(x, 1)", sympy.Max(x, 1)),
        ("if(x > 0, x, 2)", sympy.Piecewise((x, x > 0), (2, True))),
        ("x if 0 < x < 1 else 2", sympy.Piecewise((x, (x > 0) & (x < 1)), (2, True))),
    ],
)
def test_reads_as_mathematics_does(text, value):
    assert sympy.simplify(parse(text) - value) == 0


def trees():
    leaves = st.integers(1, 99).map(lambda n: (f"{n / 10}", Fraction(n, 10)))
    operations = {"+": Fraction.__add__, "-": Fraction.__sub__, "*": Fraction.__mul__}

    def join(parts):
        (left, a), sign, (right, b) = parts
        return f"({left} {sign} {right})", operations[sign](a, b)

    return st.recursive(leaves, lambda t: st.tuples(t, st.sampled_from("+-*"), t).map(join))


@given(trees())
def test_arithmetic_is_exact(tree):
    assert parse(tree[0]) == tree[1]


@given(st.text("x01.e+-*/^(),<= ifmax", max_size=20))
def test_any_text_is_read_or_refused(text):
    try:
        assert isinstance(parse(text), sympy.Expr)
    except PolydiagError as error:
        assert str(error).startswith("e1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__(x)", "not a known function"),
        ("x.real", "expected"),
        ("lamda", "Did you mean 'lambda'"),
        ("2x", "Write \\* to multiply"),
        ("1/(x - x)", "divides by zero"),
        ("sqrt(-1)", "not a real number"),
        ("9^9^9", "exponent is larger"),
        ("((9^200)^200)^200", "too many digits"),
        ("(x^100)^100", "degree is above"),
        ("exp(1e300*log(2))", "exponent is larger"),
        ("exp(exp(exp(100)))", "floating-point range"),
        ("1e99999999999999999999", "outside the range"),
        ("(x + lambda + I + E + höhe)^150", "terms"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("x+" * 20_000 + "x", "characters"),
        ("x > 1", "condition stands where a value"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(PolydiagError, match=cause):
        parse(text)


def test_an_equation_has_exactly_two_sides():
    assert parse_equation("x = 2*x", NAMES, where="e1", functions={}) == (x, 2 * x)
    for text in ("x", "x = 1 = 2"):
        with pytest.raises(PolydiagError, match="expected"):
            parse_equation(text, NAMES, where="e1", functions={})
