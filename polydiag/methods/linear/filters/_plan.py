"""Which faults each filter of a bank is to see, and which it must be blind to."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag.methods.linear.relations import Verdicts

Faults = frozenset[str]


@dataclass(frozen=True)
class Target:
    """One filter's task. `blurred` faults ought to be decoupled, but sampling has left no room."""

    seen: Faults
    lasting: Faults
    blind: tuple[str, ...]
    blurred: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()


def require_relations(verdicts: Verdicts) -> None:
    """Refuse a model on which no residual, or none that sees a fault, can be built."""
    model = verdicts.model
    if not verdicts.seen() and not verdicts.degrees():
        cause = "its disturbances" if model.disturbances else "its unknown states"
        faults = f", so {listed(model.faults)} cannot be detected" if model.faults else ""
        raise PolydiagError(
            f"No relation between the known signals of {model.name!r} is free of {cause}{faults}. "
            "Add a sensor, or model fewer disturbances."
        )
    if model.faults and not verdicts.seen():
        raise PolydiagError(
            f"No residual of {model.name!r} can respond to {listed(model.faults)}: the effect is "
            "none, or one that the disturbances could have had. Add a sensor; analyze says more."
        )


def default_signatures(verdicts: Verdicts) -> list[Faults]:
    """One for each group of faults that cannot be told apart: all that is seen despite the group.

    Each filter so gives up as little as it can, which keeps it sensitive and its order low. One
    that decouples no fault is added where the others miss a fault, or its lasting effect.
    """
    detectable = verdicts.seen()
    despite = {f: verdicts.seen([f]) for f in verdicts.model.faults if f in detectable}
    chosen = list(dict.fromkeys(seen for seen in despite.values() if seen))
    lasting = frozenset().union(*(verdicts.lasting([fault]) for fault in despite))
    if not chosen or frozenset().union(*chosen) != detectable or verdicts.lasting() - lasting:
        chosen.append(detectable)
    return chosen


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


def target_for(
    wanted: Faults, verdicts: Verdicts, sampled: Callable[[Sequence[str]], Faults] | None
) -> Target:
    """`sampled` tells what the sampled relations see, where the verdicts are in continuous time.

    Sampling gives each held signal a direction of its own. So faults that one relation decouples
    together in continuous time may each cost a relation, and there may be too few.
    """
    others = [fault for fault in verdicts.model.faults if fault not in wanted]
    lasting = verdicts.lasting(others) & wanted
    if sampled is None or (wanted and wanted <= sampled(others)):
        return Target(wanted, lasting, tuple(others))
    blind: list[str] = []
    for fault in others:
        if fault in verdicts.seen(blind):
            blind.append(fault)
    seen = wanted & sampled(blind)
    for fault in others:
        if fault not in blind and seen and seen <= sampled([*blind, fault]):
            blind.append(fault)
    blurred = tuple(fault for fault in others if fault in sampled(blind))
    lost = tuple(fault for fault in verdicts.model.faults if fault in wanted - seen)
    return Target(seen, lasting & seen, tuple(blind), blurred, lost)
