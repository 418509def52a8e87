"""Checks on this package's options."""

import math
from numbers import Integral, Real
from typing import Any

from polydiag._support.errors import PolydiagError


def count_option(given: Any, key: str) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise PolydiagError(f"{key} must be a whole number from 1 up, not {given!r:.40}.")
    return int(given)


def positive_option(
    given: Any, key: str, *, least: float = 1e-300, most: float = math.inf
) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not least <= float(given) <= most:
        span = "above 0" if most == math.inf else f"from {least:g} to {most:g}"
        raise PolydiagError(f"{key} must be a number {span}, not {given!r:.40}.")
    return float(given)
