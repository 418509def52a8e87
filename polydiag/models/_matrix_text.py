"""A matrix in one piece of text, as MATLAB or Python would have it: "[1 2; 3 4]", "0.1*eye(2)"."""

import re
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.expressions import LOOK_ALIKES

MAX_DIMENSION = 5_000
_MOST_WITH_FACTOR = 500
_LONGEST = 200_000
_MATRIX = re.compile(
    r"(?P<factor>-|[^\[\]]*\*)?\s*(?:np\.|numpy\.)?"
    r"(?:(?P<filled>eye|zeros|ones)\(+ *(?P<rows>\d{1,9}) *(?:, *(?P<columns>\d{1,9}) *)?\)+"
    r"|(?P<call>diag|array)\((?P<inner>.*)\)|(?P<listed>\[.*\]))(?P<transposed>'|\.T)?;?",
    re.DOTALL,
)
# As in MATLAB, a space parts entries unless an operator is next to it: [1 -2] has two, [1 - 2] one.
_PARTING = re.compile(r"[()]|,|(?<=[\w.)])\s+(?=[\w.(]|[-+][^\s])")


def matrix_in(text: str, key: str) -> Any:
    """Its entries, as numbers or expressions; or the text itself, if that is one expression."""
    found = _MATRIX.fullmatch(text[:_LONGEST].translate(LOOK_ALIKES).strip())
    if found is None or len(text) > _LONGEST:
        return text
    if found["filled"]:
        shape = int(found["rows"]), int(found["columns"] or found["rows"])
        require_size(shape, key)
        matrix = np.eye(*shape) if found["filled"] == "eye" else getattr(np, found["filled"])(shape)
    else:
        rows = _rows(found["listed"] or found["inner"])
        if len({len(row) for row in rows}) > 1:
            return rows  # the caller names the row that is too short
        matrix = np.array(rows, dtype=object)
        if found["call"] == "diag":
            require_size((matrix.size,), key)
            matrix = np.diag(matrix.ravel())
    if factor := found["factor"]:
        if not re.fullmatch(r"[-+]?(?:[\w.*/^ ]|(?<=\d[eE])[-+]|\([^()]*\))*", factor):
            raise PolydiagError(f"{key}: {text!r:.60} adds to a matrix. Write out its entries.")
        require_size(matrix.shape, f"{key}, with a factor in its text,", _MOST_WITH_FACTOR)
        matrix = matrix.astype(object)
        matrix[matrix != 0] = [f"{factor}({entry})" for entry in matrix[matrix != 0]]
    return matrix.T if found["transposed"] else matrix


def require_size(shape: tuple[int, ...], key: str, most: int = MAX_DIMENSION) -> None:
    if max(shape) > most:
        raise PolydiagError(
            f"{key} is {shape[0]} by {shape[-1]}, and the limit is {most:,} either way. "
            "Reduce the model first."
        )


def _rows(text: str) -> list[list[str]]:
    inside = text.strip().removeprefix("[").removesuffix("]").strip()
    if inside.startswith("["):
        rows = re.split(r"\]\s*[,;]?\s*\[", inside.rstrip(",")[1:].removesuffix("]"))
    else:
        rows = re.split(r"[;\n]", inside)
    return [_entries(row) for row in rows if row.strip()]


def _entries(row: str) -> list[str]:
    entries, depth, start = [], 0, 0
    for mark in _PARTING.finditer(row):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if not depth and mark[0] != ")":
            entries.append(row[start : mark.start()])
            start = mark.end()
    return [entry.strip() for entry in (*entries, row[start:]) if entry.strip()]
