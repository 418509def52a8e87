"""ASAM MDF 3 and 4, through asammdf. Each group of channels has its own times."""

import gc
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError
from polydiag.files._binary import library, parsing
from polydiag.files.logs.channels import (
    Channel,
    channel_pieces,
    chosen,
    distinct_names,
    require_room,
)
from polydiag.files.logs.tables import LogOptions, Piece

_TIME = 1  # the sync type of a master channel that is not an angle, a distance or an index
_ENCODINGS = {6: "latin-1", 8: "utf-16-le", 9: "utf-16-be"}  # by MDF 4's data type
_BUS_FRAMES = ("CAN_DataFrame", "CAN_RemoteFrame", "CAN_ErrorFrame", "LIN_Frame", "FLX_Frame")


def mdf_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    with _opened(stream.name) as mdf, parsing("MDF"):
        places = [
            (g, c)
            for g, group in enumerate(mdf.groups)
            for c in range(len(group.channels))
            if c != mdf.masters_db.get(g) and not group.channel_dependencies[c]
        ]
        groups = [
            getattr(mdf.groups[g].channel_group, "acq_name", "") or f"group{g + 1}"
            for g, _ in places
        ]
        stored = [mdf.groups[g].channels[c].name for g, c in places]
        names = distinct_names(list(zip(groups, stored, strict=True)))
        left_out: dict[str, list[str]] = defaultdict(list)
        asked: dict[int, dict[str, int]] = defaultdict(dict)
        for k in chosen(names, options, groups):
            g, c = places[k]
            if stored[k].startswith(_BUS_FRAMES):
                left_out["are raw bus frames, which must first be decoded"].append(names[k])
            elif not _has_time(mdf, g):
                left_out["were not logged against time"].append(names[k])
            else:
                asked[g][names[k]] = c
        require_room(mdf.groups[g].channel_group.cycles_nr * len(asked[g]) for g in asked)
        channels = []
        for g, indices in asked.items():
            signals = mdf.select([(None, g, c) for c in indices.values()], copy_master=False)
            times = np.array(signals[0].timestamps, dtype=float)
            for (name, c), signal in zip(indices.items(), signals, strict=True):
                if signal.samples.ndim == 1 and signal.samples.dtype.kind in "biufSUO":
                    channels.append(
                        Channel(name, times, _values(mdf, g, c, signal), signal.unit or "")
                    )
                else:
                    left_out["are not one real number or word a sample"].append(name)
    yield from channel_pieces(channels, options, left_out=left_out)


def _opened(path: str) -> Any:
    """By its name, so that a file which the logger never finalised is mended in a copy."""
    asammdf = library("asammdf", "mdf")
    try:
        with parsing("MDF"):
            return asammdf.MDF(path, use_display_names=False)
    except PolydiagError as error:
        message = str(error)
    # The half-built reader fails again as it is collected, which would print a traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda failure: None
    gc.collect()
    sys.unraisablehook = hook
    raise PolydiagError(message)


def _has_time(mdf: Any, group: int) -> bool:
    owner = getattr(mdf.groups[group].channel_group, "cg_master_index", None)
    owner = group if owner is None else owner  # stored by column, groups share one master
    master = mdf.masters_db.get(owner)
    channels = mdf.groups[owner].channels
    return master is not None and getattr(channels[master], "sync_type", _TIME) == _TIME


def _values(mdf: Any, group: int, index: int, signal: Any) -> np.ndarray:
    values = signal.samples
    if values.dtype.kind == "O":  # a scale with words for some codes, such as "not available"
        numbers = np.array([np.nan if isinstance(v, bytes | str) else v for v in values], float)
        values = values.astype("S") if np.isnan(numbers).all() else numbers
    if values.dtype.kind in "SU":
        channel = mdf.groups[group].channels[index]
        encoding = _ENCODINGS.get(channel.data_type, "utf-8") if mdf.version > "4" else "latin-1"
        distinct, codes = np.unique(values, return_inverse=True)
        words = [_word(word, encoding) or np.nan for word in distinct.tolist()]
        values = np.array(words, dtype=object)[codes]
        if channel.conversion and 2 * np.count_nonzero(worded := pd.notna(values)) < len(values):
            (plain,) = mdf.select([(None, group, index)], ignore_value2text_conversions=True)
            values = (
                np.where(worded, np.nan, plain.samples)
                if plain.samples.dtype.kind in "iuf"
                else values
            )
    if signal.invalidation_bits is not None:
        values = np.where(np.asarray(signal.invalidation_bits), np.nan, values)
    return values


def _word(stored: bytes | str, encoding: str) -> str:
    if isinstance(stored, bytes):  # numpy drops the zero byte that ends most UTF-16
        stored = (stored + b"\0" * (len(stored) % 2)).decode(encoding, "replace")
    return stored.partition("\0")[0].strip()
