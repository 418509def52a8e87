"""What the user asks to have estimated: faults, or weighted sums of them."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.names import signal_names
from polydiag.expressions import exact_value
from polydiag.models import LinearModel


def read_quantities(given: Any, model: LinearModel) -> dict[str, np.ndarray]:
    """For each name, an exact weight on each of the model's faults."""
    if not model.faults:
        raise PolydiagError(f"{model.name!r} has no faults to estimate. Name some in `faults`.")
    given = model.faults if given is None else [given] if isinstance(given, str) else given
    if not isinstance(given, Iterable) or not (names := list(given)):
        raise PolydiagError(f"faults takes the names of the faults to estimate, not {given!r:.60}.")
    return {
        name: _weights(name, given[name] if isinstance(given, Mapping) else name, model)
        for name in signal_names(names, "faults")
    }


def _weights(name: str, terms: Any, model: LinearModel) -> np.ndarray:
    if isinstance(terms, str):
        parts = [terms] if terms in model.faults else [part.strip() for part in terms.split("+")]
        terms = {part: parts.count(part) for part in parts}
    numbers = isinstance(terms, Mapping) and all(isinstance(x, Real) for x in terms.values())
    if not numbers or not any(terms.values()):
        raise PolydiagError(
            f"faults[{name!r}] must give weights to faults, as in {{'f1': 1, 'f2': -1}}, and not "
            f"all zero. It is {terms!r:.60}."
        )
    require_known(terms, model.faults, "fault")
    exact = [exact_value(terms.get(fault, 0), {}, f"faults[{name!r}]") for fault in model.faults]
    return np.array(exact, dtype=object)


def read_bandwidth(given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < np.inf:
        raise PolydiagError(f"bandwidth must be a positive number, in rad/s, not {given!r:.40}.")
    return float(given)
