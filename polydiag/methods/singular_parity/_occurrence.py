"""Wanted occurrence matrices, and the equations from which each of their rows can be made."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag._support.names import numbered
from polydiag.algebra import PolyMatrix
from polydiag.methods.singular_parity._equations import occurring
from polydiag.methods.singular_parity._pencil import column_names, pencil_parity
from polydiag.models import LinearModel


class Wanted(NamedTuple):
    """One row of an occurrence matrix. A name in neither list is left free."""

    name: str
    absent: list[str]
    present: list[str]


def read_occurrence(model: LinearModel, given: Any) -> list[Wanted]:
    if isinstance(given, pd.DataFrame):
        names = [str(label) for label in given.index]
        unnamed = isinstance(given.index, pd.RangeIndex) or not given.index.is_unique
        rows = given.to_dict("records")
    else:
        unnamed, rows = True, given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(rows, list | tuple) or not rows:
        raise PolydiagError("occurrence must be a DataFrame or a list, with one row or more.")
    labels = numbered("p", len(rows)) if unnamed else names
    return [_read_row(model, *pair) for pair in zip(labels, rows, strict=True)]


def _read_row(model: LinearModel, label: str, row: Any) -> Wanted:
    signals = model.outputs + model.inputs
    if not isinstance(row, Mapping):
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(signals):
            raise PolydiagError(
                f"occurrence, row {label!r}: give a 0 or 1 for each of {listed(signals)}, or a "
                "mapping from names of signals and faults to 0 or 1."
            )
        row = dict(zip(signals, row, strict=True))
    require_known(row, column_names(model), "signal or fault")
    stated = {name: value for name, value in row.items() if pd.isna(value) is not True}
    for name, value in stated.items():
        if np.ndim(value) or value not in (0, 1):
            raise PolydiagError(
                f"occurrence, row {label!r}: {name!r} is {value!r:.60}. "
                "Give 0, 1, or None for either."
            )
    absent, present = ([name for name in stated if stated[name] == flag] for flag in (0, 1))
    return Wanted(label, absent, present)


class Candidates(NamedTuple):
    """A minimal basis free of a row's absent names, on the signals and then the faults.

    `enough` counts the leading rows that it takes for every present name to occur.
    """

    rows: PolyMatrix
    degrees: list[int]
    enough: int

    @property
    def least_degree(self) -> int:
        return self.degrees[self.enough - 1]


def candidates(model: LinearModel, wanted: Wanted) -> Candidates:
    """Refuses a row that no equation has, naming the reason."""
    equations = pencil_parity(model, decouple=wanted.absent)
    without = f" without {listed(wanted.absent)}" if wanted.absent else ""
    if not equations.names:
        raise PolydiagError(
            f"Row {wanted.name!r}: {model.name!r} has no parity equation{without}. "
            "Ask for fewer zeros, or add a sensor."
        )
    rows = PolyMatrix.hstack(equations.matrix, equations.fault_matrix)
    occurs = dict(zip(column_names(model), occurring(rows).T, strict=True))
    if lost := [name for name in wanted.present if not occurs[name].any()]:
        raise PolydiagError(
            f"Row {wanted.name!r}: {listed(lost)} cannot occur in a parity equation{without}. "
            "Make that entry 0, or ask for fewer zeros."
        )
    enough = 1 + max((int(occurs[name].argmax()) for name in wanted.present), default=0)
    return Candidates(rows, equations.degrees, enough)
