"""Relations as equations in the signals' names, in plain text or LaTeX."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy

from polydiag._support.text import printable
from polydiag.algebra import PolyMatrix

_DIGITS = 6
_SHORTEST_FRACTION = 1000  # 1/3 reads better as it is, 3847/9173 as a decimal
_MOST_PRIMES = 3
_SIMPLE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
_ESCAPES = {character: "\\" + character for character in "#$%&_{} "} | {
    "\\": r"\backslash{}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    **{character: f"{{{character}}}" for character in "<>'-"},
}


def latex_name(name: str) -> str:
    """A user's name, upright and with nothing in it that TeX or HTML would act on."""
    letters = (
        _ESCAPES.get(letter, letter if letter.isascii() else rf"\text{{{letter}}}")
        for letter in printable(name)
    )
    return rf"\mathrm{{{''.join(letters)}}}"


@dataclass(frozen=True)
class Writer:
    discrete: bool
    latex: bool

    def equation(
        self, row: PolyMatrix, signals: Sequence[str], right: tuple[PolyMatrix, PolyMatrix] | None,
        faults: Sequence[str],
    ) -> str:  # fmt: skip
        """`right` is the fault response as numerators and a denominator; None leaves it out."""
        left = _sum(self._terms(row, signals))
        if right is None:
            return f"{left} = 0"
        response, denominator = _sum(self._terms(right[0], faults)), right[1]
        if denominator.degree > 0:
            lag = _sum(self._terms(denominator, [None]))
            response = (
                rf"\frac{{1}}{{{lag}}}\left[{response}\right]"
                if self.latex
                else f"1/({lag}) [{response}]"
            )
        return f"{left} = {response}"

    def _terms(self, row: PolyMatrix, names: Sequence[str | None]) -> Iterator[tuple[bool, str]]:
        """Whether each term is negative, and its text. A name of None stands for 1."""
        for entry, name in zip(row._rows()[0], names, strict=True):
            for power, scalar in reversed(list(enumerate(entry.coeffs()))):
                if not scalar:
                    continue
                value = row._field.expression(scalar)
                value = value if value.is_Rational else sympy.factor_terms(value)
                negative = value.could_extract_minus_sign()
                value = -value if negative else value
                factor = (
                    self._signal(name, power)
                    if name is not None
                    else self.expression(row.variable**power) * bool(power)
                )
                weight = self._weight(value)
                weight = "" if weight == "1" and factor else weight
                yield negative, (r"\," if self.latex else " ").join(filter(None, [weight, factor]))

    def _signal(self, name: str, power: int) -> str:
        text = latex_name(name) if self.latex else printable(name)
        if self.discrete:
            return f"{text}(k+{power})" if power else f"{text}(k)"
        if power <= _MOST_PRIMES:
            return text + "'" * power
        return f"{text}^{{({power})}}" if self.latex else f"{text}^({power})"

    def _weight(self, value: sympy.Expr) -> str:
        if value.is_Rational and (
            10**_DIGITS % value.q == 0 or max(value.p, value.q) > _SHORTEST_FRACTION
        ):
            mantissa, _, exponent = str(value.evalf(_DIGITS)).partition("e")
            mantissa = mantissa.rstrip("0").rstrip(".")
            if not exponent:
                return mantissa
            power = int(exponent)
            return rf"{mantissa} \cdot 10^{{{power}}}" if self.latex else f"{mantissa}e{power}"
        text = self.expression(value)
        if value.is_Add:
            return rf"\left({text}\right)" if self.latex else f"({text})"
        return text

    def expression(self, value: sympy.Expr) -> str:
        if not self.latex:
            return printable(sympy.sstr(value))
        odd = [x for x in value.free_symbols if not _SIMPLE_NAME.fullmatch(x.name)]
        return str(sympy.latex(value, symbol_names={x: latex_name(x.name) for x in odd}))


def _sum(terms: Iterator[tuple[bool, str]]) -> str:
    text = "".join(f" {'-' if negative else '+'} {term}" for negative, term in terms)
    return "0" if not text else text[3:] if text[1] == "+" else f"-{text[3:]}"
