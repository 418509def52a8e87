"""Limits on polynomials in several variables, whose size can grow exponentially."""

from typing import Any

from polydiag._support.errors import PolydiagError

Polynomial = Any  # flint.fmpq_mpoly
MAX_TERMS = 300_000  # in all the entries of a matrix together
_MAX_WORK = 8e7
_COST_OF_KEEPING = 8  # adding up, storing and cancelling a term, in products


class TooLargeError(PolydiagError):
    """Polynomials have outgrown what can be finished in seconds."""


class Work:
    """Counts products of terms before they are made, so that hopeless work stops at its start."""

    def __init__(self, allowed: float = _MAX_WORK) -> None:
        self.allowed, self.spent = allowed, 0.0

    def spend(self, products: float, bits: int) -> None:
        self.spent += products * (1 + (bits / 200) ** 1.5)
        if self.spent > self.allowed:
            raise TooLargeError(
                f"exact arithmetic would pass the limit of {self.allowed:,.0f} products of terms"
            )

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if left.is_zero() or right.is_zero():
            return left * right
        bits = left.coefficient(0).height_bits() + right.coefficient(0).height_bits()
        self.spend(20 + len(left) * len(right), bits)
        require_few(len(left) * len(right), 10 * MAX_TERMS, "a product")
        result = left * right
        self.spend(_COST_OF_KEEPING * len(result), 0)
        return result


def require_few(terms: int, most: int, what: str) -> None:
    if terms > most:
        raise TooLargeError(f"{what} reaches {terms:,} terms, and the limit is {most:,}")
