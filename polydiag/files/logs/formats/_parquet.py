"""Logs in Parquet files."""

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from polydiag.files._binary import parsing
from polydiag.files.logs.tables import (
    BATCH_CELLS,
    LogOptions,
    Piece,
    check_names,
    is_time_name,
    typed_pieces,
)

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def parquet_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    from pyarrow import parquet

    with parsing("Parquet"):
        file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**16)
        check_names(file.schema_arrow.names, "Rename them.")
        yield from typed_pieces(_frames(file, options), options)


def _frames(file: Any, options: LogOptions) -> Iterator[pd.DataFrame]:
    """pandas stores an unnamed index under a name of its own, and a range as just its bounds.

    Either is kept only if it is the time.
    """
    indices = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    ranges = [index for index in indices if isinstance(index, dict) and index["name"]]
    ranges = [r for r in ranges if is_time_name(str(r["name"])) or r["name"] == options.time]
    rows, done = max(1_000, BATCH_CELLS // max(len(file.schema_arrow), 1)), 0
    for batch in file.iter_batches(rows, use_threads=False):
        frame = batch.to_pandas(ignore_metadata=True)
        for name in [name for name in frame if _UNNAMED_INDEX.fullmatch(name)]:
            labels = frame.pop(name)
            if labels.dtype.kind in "mM" and "time" not in frame:
                frame.insert(0, "time", labels)
        for index in ranges:
            if index["name"] not in frame:
                counts = np.arange(done, done + len(frame))
                frame.insert(0, index["name"], index["start"] + index["step"] * counts)
        done += len(frame)
        yield frame
