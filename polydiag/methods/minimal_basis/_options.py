"""The options of the design, read and checked."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag.methods.linear.filters import Poles
from polydiag.methods.linear.relations import Verdicts
from polydiag.models import LinearModel

Faults = frozenset[str]


def read_poles(given: Any, model: LinearModel, dt: float | None) -> Poles | None:
    """Poles are in the model's plane: s for a continuous model, even where it is to be sampled."""
    if given is None:
        return None
    try:
        values = np.asarray(given, dtype=complex)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise PolydiagError(f"poles takes a number or a list of numbers, not {given!r:.60}.")
    unstable = values.real >= 0 if model.dt is None else np.abs(values) >= 1
    if unstable.any():
        where = "have a negative real part" if model.dt is None else "lie inside the unit circle"
        raise PolydiagError(
            f"The pole {_shown(values[unstable][0])} is not stable. {model.name!r} is "
            f"{'continuous' if model.dt is None else 'discrete'}, so its poles must {where}."
        )
    paired = _paired(
        [*values.ravel(), *([values.conj()] if not values.ndim and values.imag else [])]
    )
    if model.dt is None and dt is not None:
        upper = np.exp(paired[paired.imag >= 0] * dt)
        counts = 1 + (paired[paired.imag >= 0].imag > 0)
        paired = _paired([z for p, n in zip(upper, counts, strict=True) for z in (p, p.conj())[:n]])
    return Poles(paired, repeated=not values.ndim)


def _paired(poles: list[Any]) -> np.ndarray:
    ordered: list[complex] = []
    while poles:
        pole = complex(poles.pop(0))
        if abs(pole.imag) <= 1e-12 * abs(pole):
            ordered.append(pole.real)
            continue
        distances = [abs(other - pole.conjugate()) for other in poles]
        if min(distances, default=np.inf) > 1e-9 * abs(pole):
            raise PolydiagError(f"The pole {_shown(pole)} lacks its conjugate. Add that to poles.")
        del poles[int(np.argmin(distances))]
        ordered += [complex(pole.real, abs(pole.imag)), complex(pole.real, -abs(pole.imag))]
    return np.array(ordered, dtype=complex)


def _shown(pole: complex) -> str:
    return f"{pole:g}" if pole.imag else f"{pole.real:g}"


def read_loss(given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) >= 1:
        raise PolydiagError(f"tolerated_loss must be a factor of 1 or more, not {given!r:.60}.")
    return float(given)


def read_signatures(given: Any, verdicts: Verdicts) -> list[Faults]:
    """From rows of 0 and 1, or lists of the faults to see. Each must be achievable."""
    faults = verdicts.model.faults
    if hasattr(given, "columns") and set(given.columns) == set(faults):
        given = given[list(faults)]
    rows = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    if not _is_list(rows) or not (rows := list(rows)):
        raise PolydiagError(
            f"signatures takes rows of 0 and 1, or lists of the faults to see, not {given!r:.60}."
        )
    rows = rows if all(map(_is_list, rows)) else [rows]
    wanted = [_read_row(list(row), number, faults) for number, row in enumerate(rows, 1)]
    for number, seen in enumerate(wanted, 1):
        _require_achievable(seen, number, verdicts)
    return wanted


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)


def _read_row(row: list[Any], number: int, faults: Sequence[str]) -> Faults:
    if row and all(isinstance(entry, str) for entry in row):
        require_known(row, faults, f"fault in signature {number}:")
        return frozenset(row)
    if len(row) != len(faults) or any(_is_list(x) or x not in (0, 1) for x in row):
        raise PolydiagError(
            f"Signature {number} must hold a 0 or a 1 for each of the {len(faults)} faults, or "
            f"the names of those to see, not {row!r:.60}."
        )
    if not any(row):
        raise PolydiagError(f"Signature {number} sees no fault. Give it at least one 1.")
    return frozenset(fault for fault, flag in zip(faults, row, strict=True) if flag)


def _require_achievable(wanted: Faults, number: int, verdicts: Verdicts) -> None:
    faults = verdicts.model.faults
    blind = [fault for fault in faults if fault not in wanted]
    hidden = wanted - verdicts.seen(blind)
    if not hidden:
        return
    fault = next(name for name in faults if name in hidden)
    for other in blind.copy():  # keep only those that are needed to hide it
        if fault not in verdicts.seen([name for name in blind if name != other]):
            blind.remove(other)
    cause = (
        f"whatever is blind to {listed(blind)} is blind to it too" if blind else "no residual can"
    )
    raise PolydiagError(
        f"Signature {number} cannot be reached. It is to see {fault!r}, but {cause}. "
        "achievable_signatures(model) lists those that can."
    )
