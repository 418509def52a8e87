"""How a fault may vary within the window, as the columns of a matrix with a row per sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag.methods.parity_space._parity import ParitySpace

NAMED = ("constant", "linear", "any")


def profiles_by_fault(given: Any, faults: Sequence[str]) -> list[Any]:
    """One profile for all faults, or a mapping in which those left out get None."""
    if not isinstance(given, Mapping):
        return [given] * len(faults)
    require_known(given, faults, "fault in profile:")
    return [given.get(fault) for fault in faults]


def implied_window(profiles: Sequence[Any]) -> int | None:
    """The length of the first profile that is given as numbers."""
    return next((len(_numbers(p)) for p in profiles if not isinstance(p, str | None)), None)


def profile_basis(given: Any, window: int) -> Floats:
    if isinstance(given, str):
        require_known([given], NAMED, "profile")
        if given == "any":
            return np.eye(window)
        return np.vander(np.linspace(-1, 1, window), NAMED.index(given) + 1, increasing=True)
    basis = _numbers(given)
    if len(basis) != window:
        raise PolydiagError(
            f"A profile has {len(basis)} values, but the window has {window} samples. "
            "Give one value for each."
        )
    return basis


def _numbers(given: Any) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim not in (1, 2) or not np.isfinite(values).all() or not values.any():
        raise PolydiagError(
            f"{given!r:.60} is not a profile. Give one of {', '.join(map(repr, NAMED))}, or the "
            "fault's value at each sample of the window, oldest first."
        )
    return values.reshape(len(values), -1)


def profile_response(space: ParitySpace, fault: int, basis: Floats) -> Floats:
    """The mean residual for each column of `basis`, with what is only rounding set to zero."""
    response = space.responses[fault]
    # Where a descriptor model looks past the window, the fault keeps its last value.
    basis = np.pad(basis, [(0, response.shape[1] - len(basis)), (0, 0)], mode="edge")
    columns = response @ basis
    floor = 1e-10 * np.linalg.norm(response) * np.linalg.norm(basis, axis=0)
    columns *= np.linalg.norm(columns, axis=0) > floor
    steady = (basis == basis[0]).all(axis=0)
    columns[:, steady] = np.outer(space.constant[fault], basis[0, steady])
    return columns
