"""Checks on the fields of frozen dataclasses that may be read back from a file."""

import math
from dataclasses import fields
from numbers import Integral
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError


def float_array(given: Any, shape: tuple[int, ...], what: str) -> Floats:
    """A read-only finite copy with this shape, in which -1 stands for any length."""
    try:
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise PolydiagError(f"{what} is not an array of numbers.") from None
    if not array.size and array.ndim != len(shape):  # JSON forgets the shape of what is empty
        array = np.zeros([max(size, 0) for size in shape]) if 0 in shape or -1 in shape else array
    if array.ndim != len(shape) or any(
        wanted not in (-1, size) for wanted, size in zip(shape, array.shape, strict=False)
    ):
        raise PolydiagError(f"{what} has shape {array.shape}, but needs {shape}.")
    if not np.isfinite(array).all():
        raise PolydiagError(f"{what} holds NaN or infinity.")
    array.flags.writeable = False
    return array


def real(given: Any, what: str) -> float:
    return float(float_array(given, (), what))


def positive_or_none(given: Any, what: str) -> float | None:
    if given is not None and real(given, what) <= 0:
        raise PolydiagError(f"{what} must be positive, not {given}.")
    return None if given is None else real(given, what)


def whole_number(given: Any, least: int, most: int | None, what: str, remedy: str = "") -> int:
    limit = math.inf if most is None else most
    if not isinstance(given, Integral) or not least <= int(given) <= limit:
        raise _not_whole(given, least, most, what, remedy)
    return int(given)


def whole_or_none(given: Any, least: int, most: int | None, what: str) -> int | None:
    """For an option that may be left out. True is refused: it is not meant as 1."""
    remedy = "It may also be left out."
    if isinstance(given, bool):
        raise _not_whole(given, least, most, what, remedy)
    return None if given is None else whole_number(given, least, most, what, remedy)


def _not_whole(given: Any, least: int, most: int | None, what: str, remedy: str) -> PolydiagError:
    span = f", {least} or more" if most is None else f" from {least} to {most:,}"
    refusal = f"{what} must be a whole number{span}, not {given!r:.40}."
    return PolydiagError(f"{refusal} {remedy}".rstrip())


def settle(instance: Any, **values: Any) -> None:
    """Store checked values in a frozen dataclass, from its `__post_init__`."""
    vars(instance).update(values)


def plain_fields(instance: Any) -> dict[str, Any]:
    """A dataclass's fields as JSON data, nested dataclasses included."""
    return {field.name: plain(getattr(instance, field.name)) for field in fields(instance)}


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return plain_fields(value) if hasattr(value, "__dataclass_fields__") else value
