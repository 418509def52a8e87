"""National Instruments' TDMS, through npTDMS.

A channel's times are those of its group's time channel, or else follow from its waveform
properties: wf_start_time + wf_start_offset + k wf_increment. Some files have neither.
"""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.diagnosis.signals import folded
from polydiag.files._binary import library, parsing
from polydiag.files.logs.channels import (
    Channel,
    channel_pieces,
    chosen,
    distinct_names,
    require_room,
    table_channels,
)
from polydiag.files.logs.tables import (
    LogOptions,
    Piece,
    grid_offsets,
    is_time_name,
    option,
    typed_pieces,
)

_UNSET = np.datetime64("1905-01-01")  # LabVIEW's clock starts in 1904


def tdms_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    nptdms = library("nptdms", "tdms")
    with parsing("TDMS"):
        file = nptdms.TdmsFile.open(stream)
        if file.file_status.incomplete_final_segment:
            warn(f"{stream.name}: it is cut short, and was read as far as it goes.")
        found = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        clocks = {c.group_name: c for c in reversed(found) if _is_time(c, options)}
        signals = [c for c in found if c is not clocks.get(c.group_name)]
        if not signals:
            raise PolydiagError("there are no samples in it. Export the log again.")
        names = distinct_names([(c.group_name, c.name) for c in signals])
        groups = [c.group_name for c in signals]
        asked = {names[k]: signals[k] for k in chosen(names, options, groups)}
        require_room(map(len, asked.values()))
        waves = {name: c for name, c in asked.items() if "wf_increment" in c.properties}
        if waves and not any(c.group_name in clocks for c in asked.values()):
            untimed = {"have no time": [name for name in asked if name not in waves]}
            yield from channel_pieces(_waveforms(waves), options, left_out=untimed)
            return
        tables = _tables(asked, clocks, options)
    if len(tables) == 1:
        yield tables[0][1]
    else:
        yield from table_channels(tables, options)


def _is_time(channel: Any, options: LogOptions) -> bool:
    if options.time:
        return folded(channel.name) == folded(options.time)
    return channel.dtype.kind == "M" or (
        is_time_name(channel.name) and channel.name[:2] not in ("T", "T_")
    )


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string", ""))


def _waveforms(waves: dict[str, Any]) -> list[Channel]:
    starts = {name: c.properties.get("wf_start_time", _UNSET) for name, c in waves.items()}
    starts = {name: start for name, start in starts.items() if start > _UNSET}
    origin = min(starts.values(), default=_UNSET)
    clocks: dict[tuple[float, float, int], np.ndarray] = {}
    channels = []
    for name, channel in waves.items():
        start = (starts.get(name, origin) - origin) / np.timedelta64(1, "s")
        start += channel.properties.get("wf_start_offset", 0)
        key = start, float(channel.properties["wf_increment"]), len(channel)
        if not 0 < key[1] < np.inf or channel.dtype.kind not in "biufO":
            raise PolydiagError(
                f"the channel {name!r} is not real numbers at a positive wf_increment. "
                f"Name the others in {option('channels')}."
            )
        if key not in clocks:
            clocks[key] = start + grid_offsets(np.arange(len(channel)), key[1])
        channels.append(Channel(name, clocks[key], channel[:], _unit(channel)))
    return channels


def _tables(
    asked: dict[str, Any], clocks: dict[str, Any], options: LogOptions
) -> list[tuple[str, Piece]]:
    """A table for each time channel, and one for the channels that have none."""
    members: dict[str, dict[str, Any]] = {}
    for name, channel in asked.items():
        clock = clocks.get(channel.group_name)
        own = (
            members.setdefault(clock.group_name, {clock.name: clock})
            if clock is not None
            else members.setdefault("", {})
        )
        own[name] = channel
    tables = []
    for group, channels in members.items():
        length = len(clocks[group]) if group in clocks else max(map(len, channels.values()))
        if others := [name for name, channel in channels.items() if len(channel) != length]:
            warn(f"The channels {listed(others)} were left out: they do not have {length} samples.")
        kept = {name: channel for name, channel in channels.items() if name not in others}
        frame = pd.DataFrame({name: channel[:] for name, channel in kept.items()})
        units = {name: _unit(channel) for name, channel in kept.items() if _unit(channel)}
        tables += [(group, piece) for piece in typed_pieces([frame], options, units)]
    return tables
