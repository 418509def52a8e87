"""Simulation results of Dymola and OpenModelica: a MATLAB 4 file with a table of contents.

For variable k, `dataInfo[k]` is (table, ±column, ...): its values are that column of `data_1`
(parameters) or `data_2` (trajectories), negated for a minus. Column 1 is the time.
"""

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag.files._binary import parsing, require_unpacked_size
from polydiag.files.logs.channels import (
    Channel,
    channel_pieces,
    chosen,
    distinct_names,
    require_room,
)
from polydiag.files.logs.tables import LogOptions, Piece, typical_step

_UNIT = re.compile(r"\[([^|\]\[:]*)[^\[]*\]$")  # "Pressure [Pa|bar]": stored, then displayed


def is_modelica(stream: Any) -> bool:
    return bool(stream.peek(27)[20:27] == b"Aclass\0")


def modelica_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    from scipy.io import loadmat

    require_unpacked_size(stream.seek(0, 2))
    stream.seek(0)
    with parsing("Modelica result"):
        stored = loadmat(stream, chars_as_strings=False)
        kind, version, *layout = _texts(stored["Aclass"])
        if kind != "Atrajectory":
            raise PolydiagError(f"it is a Modelica file of the class {kind}, not a simulation.")
        if "binTrans" in layout:
            stored = {key: value.T for key, value in stored.items() if key[0] != "_"}
        if version == "1.0":
            data, names = stored["data"], _texts(stored["names"])
            places = np.array([(2, k + 1) for k in range(len(names))])
        else:
            data, names = stored["data_2"], _texts(stored["name"])
            places = stored["dataInfo"][:, :2].astype(int)
        descriptions = (
            _texts(stored["description"]) if "description" in stored else [""] * len(names)
        )
        variables = [k for k in range(1, len(names)) if options.channels or places[k, 0] == 2]
        own = distinct_names([("", names[k]) for k in variables])
        asked = {own[k]: variables[k] for k in chosen(own, options)}
        require_room([len(asked) * len(data)])
        times = data[:, 0].astype(str).astype(float)  # so that 0.4 in single precision is 0.4
        rows = _output_points(times)
        times, channels = times[rows], []
        for name, k in asked.items():
            table, column = places[k]
            if table == 1:
                values = np.full(len(times), stored["data_1"][0, abs(column) - 1])
            else:
                values = data[rows, abs(column) - 1]
            unit = _UNIT.search(descriptions[k])
            channels.append(
                Channel(name, times, -values if column < 0 else values, unit[1] if unit else "")
            )
    yield from channel_pieces(channels, options)


def _texts(characters: np.ndarray) -> list[str]:
    return ["".join(row).strip("\0 ") for row in characters.tolist()]


def _output_points(times: Floats) -> Flags:
    """An event is stored twice, as before and after. Keep the latter, unless it is off the grid."""
    last = np.append(np.diff(times) != 0, True)
    event = last & np.append(False, ~last[:-1])
    plain = times[last & ~event]
    if step := typical_step(plain):
        after = np.clip(np.searchsorted(plain, times), 1, len(plain) - 1)
        steps = (times - plain[after - 1]) / step
        off_grid = abs(steps - np.round(steps)) > 0.01
        off_grid |= np.round(steps) == 0
        off_grid |= (times < plain[after]) & (plain[after] - times < step / 2)
        if not np.mean(off_grid[last & ~event][1:]) > 0.1:
            return last & ~(event & off_grid & (times > times[0]))
    return last
