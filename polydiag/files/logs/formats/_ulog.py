"""PX4's ULog, through pyulog. A channel is `topic.field`, or `topic_1.field` of a second sensor."""

import io
import mmap
import re
import struct
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import IO, Any

from polydiag._support.errors import warn
from polydiag.diagnosis.signals import folded
from polydiag.files._binary import library, parsing, require_unpacked_size
from polydiag.files.logs.channels import Channel, channel_pieces, chosen, distinct_names
from polydiag.files.logs.tables import LogOptions, Piece

_HEADER, _OFFSETS = 16, 35  # where the messages begin, and the places of appended ones are stated


def ulog_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    pyulog = library("pyulog", "ulog")
    topics = _topics(options)
    if topics is None:
        require_unpacked_size(stream.seek(0, io.SEEK_END))
    with parsing("ULog"), redirect_stdout(io.StringIO()):  # it prints its remarks
        log: Any = pyulog.ULog(stream.name, topics)
        if topics and not log.data_list:  # so that the refusal can offer the right name
            log = pyulog.ULog(stream.name)
    if log.file_corruption:
        warn(f"{stream.name}: parts of it are damaged, and were passed over.")
    elif log.data_list and _ends_within_a_message(stream, log.has_data_appended):
        warn(f"{stream.name}: it is cut short, and was read as far as it goes.")
    found = []
    for topic in log.data_list:
        group = f"{topic.name}_{topic.multi_id}" if topic.multi_id else topic.name
        times = topic.data["timestamp"] / 1e6
        found += [
            (f"{group}.{field.field_name}", times, topic.data[field.field_name])
            for field in topic.field_data
            if field.field_name != "timestamp"
            and field.type_str != "char"
            and "_padding" not in field.field_name
        ]
    names = distinct_names([("", name) for name, _, _ in found])
    channels = [Channel(names[k], *found[k][1:]) for k in chosen(names, options)]
    yield from channel_pieces(channels, options)


def _ends_within_a_message(stream: IO[bytes], appended: bool) -> bool:
    """pyulog stops there in silence. A message has two bytes of size, one of type, and its body."""
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offsets = struct.unpack_from("<3Q", data, _OFFSETS) if appended else ()
        start, end = max([_HEADER, *offsets]), len(data)
        while start + 3 <= end:
            start += 3 + data[start] + 256 * data[start + 1]
    return start != end


def _topics(options: LogOptions) -> list[str] | None:
    """Those that the channels asked for may belong to."""
    if not options.channels:
        return None
    starts = {name.partition(".")[0] for name in (*options.channels, *(options.columns or ()))}
    starts |= set(map(folded, starts))
    return sorted(starts | {re.sub(r"_\d+$", "", start) for start in starts})
