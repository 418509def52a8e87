"""State-space models in .mat and .npz files, as keywords for `LinearModel`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.files._arrays import read_mat, read_npz
from polydiag.models import STATE_SPACE

_NAMES = ("inputs", "outputs", "disturbances", "faults")
_KEYS = {key.lower(): key for key in (*STATE_SPACE, *_NAMES, "dt")} | {
    "b": "Bu",
    "d": "Du",
    "ts": "dt",
    "inputname": "inputs",
    "outputname": "outputs",
}
_TRANSPOSED_INPUTS = "B.T"


def array_keywords(path: PathLike, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The model in the file, with `overrides` in place of its own entries."""
    with open(path, "rb") as stream:
        if Path(path).suffix.lower() == ".npz":
            variables = read_npz(stream, lambda name: name.lower() in _KEYS)
        else:
            variables = _inside_struct(read_mat(stream))
    keywords = _keywords(variables)
    keywords |= {{"B": "Bu", "D": "Du"}.get(key, key): value for key, value in overrides.items()}
    if "A" not in keywords:
        raise PolydiagError(
            "there is no matrix A in it. Save A, B, C and D as plain variables; in MATLAB, "
            "[A, B, C, D, Ts] = ssdata(sys) takes them from a system object."
        )
    if "C" not in keywords:
        raise PolydiagError(
            "there is no output matrix C in it. Give one as an option; if the outputs are at the "
            "inputs, as in a circuit, C='B.T' (--set C=B.T) takes the transpose of B."
        )
    if isinstance(keywords["C"], str) and keywords["C"] == _TRANSPOSED_INPUTS:
        if not hasattr(keywords.get("Bu"), "T"):
            raise PolydiagError(
                f"C={_TRANSPOSED_INPUTS!r} needs B, which is absent. Give C itself."
            )
        keywords["C"] = keywords["Bu"].T
    if "dt" not in keywords and _looks_discrete(keywords):
        warn(
            f"{path} has no dt or Ts and was read as continuous, but its A is unstable as such and "
            "stable as a discrete one. Give dt, or dt=None to confirm that it is continuous."
        )
    return keywords


def _inside_struct(variables: dict[str, Any]) -> dict[str, Any]:
    def has_model(fields: Any) -> bool:
        return isinstance(fields, dict) and any(key.lower() == "a" for key in fields)

    structs = [name for name, fields in variables.items() if has_model(fields)]
    if has_model(variables) or not structs:
        return variables
    if len(structs) > 1:
        raise PolydiagError(f"it holds several models, {listed(structs)}. Save one to a file.")
    return variables | variables[structs[0]]


def _keywords(variables: Mapping[str, Any]) -> dict[str, Any]:
    # Beside A, a lower-case e or d is more likely an error or a disturbance than a matrix.
    capitals = "A" in variables
    keywords: dict[str, Any] = {}
    sources: dict[str, str] = {}
    for name, value in variables.items():
        key = _KEYS.get(name.lower())
        if key is None or (capitals and key in STATE_SPACE and name.islower() and name != "b"):
            continue
        if name == "b" and variables.keys() & {"B", "Bu"}:
            continue
        if key in sources:
            raise PolydiagError(f"{sources[key]!r} and {name!r} both stand for {key}. Keep one.")
        sources[key] = name
        if key == "dt":
            keywords[key] = _sample_time(value, name)
        elif key in _NAMES:
            keywords[key] = _names(value, key)
        elif not hasattr(value, "shape") or value.dtype.kind not in "biufc":
            raise PolydiagError(f"{name} is not a numeric matrix. Save it as one.")
        elif 0 not in value.shape and not (key == "Du" and _is_scalar_zero(value)):
            keywords[key] = value
    return keywords


def _is_scalar_zero(value: Any) -> bool:
    """MATLAB takes D = 0 for a zero matrix of any size."""
    return max(value.shape, default=1) == 1 and value.sum() == 0


def _sample_time(value: Any, name: str) -> Any:
    """MATLAB writes Ts = 0 for a continuous model."""
    if not isinstance(value, np.ndarray) or value.size != 1 or value.dtype.kind not in "iuf":
        raise PolydiagError(f"{name} must be one number, the sample time.")
    return value.flat[0] or None


def _names(value: Any, key: str) -> Any:
    names = np.ravel(value).tolist() if not isinstance(value, list) else value
    if key == "faults" and names in (["all"], ["actuators"], ["sensors"]):
        return names[0]
    return names if any(isinstance(name, str) and name for name in names) else None


def _looks_discrete(keywords: Mapping[str, Any]) -> bool:
    A = keywords["A"]
    square = len(getattr(A, "shape", ())) == 2 and 0 < A.shape[0] == A.shape[1] <= 500
    if not square or "E" in keywords:
        return False
    dense = np.asarray(A.toarray() if hasattr(A, "toarray") else A)
    if dense.dtype.kind != "f" or not np.isfinite(dense).all():
        return False
    poles = np.linalg.eigvals(dense.astype(float))
    return bool(np.abs(poles).max() <= 1 + 1e-9 and poles.real.mean() > 0.1)
