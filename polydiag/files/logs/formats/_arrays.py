"""Logs in MATLAB, HDF5 and NumPy files, which hold named arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, listed, require_known, warn
from polydiag.diagnosis.signals import folded
from polydiag.files._arrays import read_mat, read_npz
from polydiag.files.logs.channels import table_channels
from polydiag.files.logs.formats._modelica import is_modelica, modelica_pieces
from polydiag.files.logs.tables import (
    BATCH_CELLS,
    LogOptions,
    Piece,
    check_names,
    generated_name,
    is_time_name,
    option,
    typed_pieces,
)

Arrays = list[tuple[str, np.ndarray]]
_VALUE_NAMES = ("data", "value", "values")


def npz_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    return _array_pieces(read_npz(stream), options)


def matlab_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    if is_modelica(stream):
        return modelica_pieces(stream, options)
    return _array_pieces(read_mat(stream, partial(_wanted, options)), options)


def _wanted(options: LogOptions, names: list[str]) -> list[str]:
    """The time, and the arrays that may give a channel asked for, as `y` gives `y2`."""
    times = [name for name in names if is_time_name(name) or name in ("tout", options.time)]
    if not (options.channels and times) or options.names or options.variable:
        return names  # with no time, the length and the names depend on all of them
    asked = [folded(name) for name in (*options.channels, *(options.columns or ()))]
    return times + [name for name in names if any(key.startswith(folded(name)) for key in asked)]


def _array_pieces(variables: Mapping[str, Any], options: LogOptions) -> Iterator[Piece]:
    """A log from arrays: a vector is a column, and a matrix `y` gives `y1`, `y2`, ..."""
    if options.variable is not None:
        require_known([options.variable], variables, "variable")
        variables = {options.variable: variables[options.variable]}
    structs = {name: arrays for name, arrays in _structs(variables) if arrays}
    if sum(any(is_time_name(key) for key, _ in arrays) for arrays in structs.values()) > 1:
        tables = [(name, _table(name, arrays, options)) for name, arrays in structs.items()]
        yield from table_channels(tables, options)
        return
    arrays = list(_arrays(variables))
    if not arrays:
        raise PolydiagError(
            "there are no numeric arrays in it. MATLAB tables and timeseries cannot be read "
            "outside MATLAB: save table2struct(T, 'ToScalar', true), or plain vectors."
        )
    frame = _frame(arrays, options)
    step = max(1_000, BATCH_CELLS // frame.shape[1])
    yield from typed_pieces((frame.iloc[k : k + step] for k in range(0, len(frame), step)), options)


def _structs(variables: Mapping[str, Any]) -> Iterator[tuple[str, Arrays]]:
    """Each struct's own arrays. Several may have a time, as those of Simulink's scopes do."""
    yield "", list(_arrays({k: v for k, v in variables.items() if not isinstance(v, dict)}))
    for name, value in variables.items():
        if isinstance(value, dict) and "signals" in value:
            yield name, list(_arrays({name: value}))
        elif isinstance(value, dict):
            yield from ((f"{name}.{inner}".rstrip("."), own) for inner, own in _structs(value))


def _table(group: str, arrays: Arrays, options: LogOptions) -> Piece:
    name = group.rpartition(".")[2]
    arrays = [(name if name and folded(key) in _VALUE_NAMES else key, a) for key, a in arrays]
    (piece,) = typed_pieces([_frame(arrays, options)], replace(options, names=None))
    return piece


def _frame(arrays: Arrays, options: LogOptions) -> pd.DataFrame:
    length = _length(arrays, options)
    columns: Arrays = []
    unused = []
    for name, array in arrays:
        turn = array.shape[0] != length or (options.transpose and array.shape[1] == length)
        if length not in array.shape:
            unused.append(name)
        else:
            columns += _split(name, array.T if turn else array, alone=len(arrays) == 1)
    if unused:
        warn(f"The variables {listed(unused)} were left out: they do not have {length} samples.")
    names = [name for name, _ in columns]
    check_names(names, f"Choose one struct or matrix with {option('variable')}.")
    return pd.DataFrame(dict(columns))


def _arrays(variables: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict) and "signals" in value:  # Simulink's "structure with time"
            signals = value["signals"] if isinstance(value["signals"], list) else [value["signals"]]
            yield from _arrays({"time": value.get("time")})
            for k, signal in enumerate(signals, 1):
                label = signal.get("label") or (name if len(signals) == 1 else f"{name}{k}")
                yield from _arrays({str(label): signal.get("values")})
        elif isinstance(value, dict):
            yield from _arrays(value)
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            yield from _arrays({name: np.array(value, dtype=object)})
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _arrays({key: value[key] for key in value.dtype.names})
        elif isinstance(value, np.ndarray) and value.size > 1 and np.squeeze(value).ndim <= 2:
            array = np.squeeze(value).astype(value.dtype.newbyteorder("="), copy=False)
            yield "time" if name == "tout" else name, array.reshape(len(array), -1)


def _length(arrays: Arrays, options: LogOptions) -> int:
    """That of the time, if there is one. Samples run down a lone matrix, unless transposed."""
    if len(arrays) == 1 and arrays[0][1].shape[1] > 1:
        rows, columns = arrays[0][1].shape
        if columns > max(30, 2 * rows) and not options.transpose:
            warn(
                f"{arrays[0][0]!r} has {columns} columns and only {rows} samples. If each row is "
                f"a signal, give {option('transpose', True)}."
            )
        return int(columns if options.transpose else rows)
    times = [array for name, array in arrays if is_time_name(name) and array.shape[1] == 1]
    return max(max(array.shape) for array in times or [array for _, array in arrays])


def _split(name: str, array: np.ndarray, *, alone: bool) -> Arrays:
    if array.shape[1] == 1:
        return [(name, array[:, 0])]
    return [
        (generated_name(k) if alone else f"{name}{k + 1}", row) for k, row in enumerate(array.T)
    ]
