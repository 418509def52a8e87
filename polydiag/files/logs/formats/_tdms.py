"""National Instruments' TDMS, through npTDMS.

A channel's times are those of its group's time channel, or else follow from its waveform
properties: wf_start_time + wf_start_offset + k wf_increment. Some files have neither.
"""

from collections.abc import Iterator
from dataclasses import replace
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
        timed = {name: _clock(channel, clocks) for name, channel in asked.items()}
        waves = {name: c for name, c in asked.items() if timed[name] is None and _is_waveform(c)}
        channels, origin = _waveforms(waves)
        if waves and all(clock is None for clock in timed.values()):
            for key in ("time", "time_unit"):
                if getattr(options, key):
                    raise PolydiagError(f"{option(key)} fits no channel: these are waveforms.")
            untimed = {"have no time": [name for name in asked if name not in waves]}
            yield from channel_pieces(channels, options, left_out=untimed)
            return
        tables = list(_tables({n: c for n, c in asked.items() if n not in waves}, timed, options))
        dated = any(c is not None and c.dtype.kind == "M" for c in timed.values())
        for wave in channels:
            times = pd.to_timedelta(np.round(wave.times * 1e9), "ns")
            if dated and origin == _UNSET:
                raise PolydiagError(f"{wave.name!r} has no start time to join it to the rest by.")
            frame = pd.DataFrame(
                {options.time or "time": origin + times if dated else times, wave.name: wave.values}
            )
            tables += typed_pieces([frame], options, {wave.name: wave.unit})
    if any(clock is not None for clock in timed.values()):
        yield from table_channels([("", table) for table in tables], replace(options, channels=()))
    else:
        yield from tables


def _is_waveform(channel: Any) -> bool:
    return "wf_increment" in channel.properties


def _clock(channel: Any, clocks: dict[str, Any]) -> Any:
    """The time channel of its group, or else the only one that is as long."""
    alike = [clock for clock in clocks.values() if len(clock) == len(channel)]
    borrowed = alike[0] if len(alike) == 1 and not _is_waveform(channel) else None
    return clocks.get(channel.group_name, borrowed)


def _is_time(channel: Any, options: LogOptions) -> bool:
    if options.time:
        return folded(channel.name) == folded(options.time)
    return channel.dtype.kind == "M" or (
        is_time_name(channel.name) and channel.name[:2] not in ("T", "T_")
    )


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string", ""))


def _waveforms(waves: dict[str, Any]) -> tuple[list[Channel], np.datetime64]:
    """Their times count from the earliest start, which is returned too."""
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
    return channels, origin


def _tables(asked: dict[str, Any], timed: dict[str, Any], options: LogOptions) -> Iterator[Piece]:
    """A table for each time channel, and one for the channels that have none."""
    for clock in {id(timed[name]): timed[name] for name in asked}.values():
        channels = {name: channel for name, channel in asked.items() if timed[name] is clock}
        length = max(map(len, channels.values())) if clock is None else len(clock)
        if others := [name for name, channel in channels.items() if len(channel) != length]:
            warn(f"The channels {listed(others)} were left out: they do not have {length} samples.")
        kept = {} if clock is None else {clock.name: clock}
        kept |= {name: channel for name, channel in channels.items() if name not in others}
        frame = pd.DataFrame({name: channel[:] for name, channel in kept.items()})
        units = {name: _unit(channel) for name, channel in kept.items() if _unit(channel)}
        yield from typed_pieces([frame], options, units)
