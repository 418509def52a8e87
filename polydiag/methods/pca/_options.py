"""Checks on the options that the parity space and PCA share."""

from numbers import Real
from typing import Any

from polydiag._support.errors import PolydiagError


def probability_of(given: Any, key: str) -> float:
    if not isinstance(given, Real) or not 0 < float(given) < 1:
        raise PolydiagError(f"{key} must be a probability between 0 and 1, not {given!r:.40}.")
    return float(given)


def switch(given: Any, key: str) -> bool:
    if given not in (True, False):
        raise PolydiagError(f"{key} must be True or False, not {given!r:.40}.")
    return bool(given)
