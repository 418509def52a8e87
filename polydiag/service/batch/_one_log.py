"""One log streamed from its file, through a diagnoser, to a file of results."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import Any

import pandas as pd

from polydiag._support.atomic import PathLike
from polydiag._support.errors import GapWarning, PolydiagError, collecting, listed, warn
from polydiag.diagnosis import Diagnoser, Monitor, Result
from polydiag.files.logs import log_chunks, log_writer
from polydiag.files.logs.tables import LogOptions, generated_name, option
from polydiag.service.batch._summary import Tally

_WARNINGS_KEPT = 5
_CHUNK_CELLS = 2_000_000  # a diagnoser may have far more residuals than the log has columns


def run_log(
    diagnoser: Diagnoser,
    path: PathLike,
    output: PathLike | None,
    options: LogOptions,
    advance: Callable[[float], None] = lambda share: None,
    draw: Callable[[Result, PathLike], Any] | None = None,
) -> dict[str, Any]:
    """A summary as plain data, warnings included. `advance` is told of each share that is done.

    With `draw`, the output is a picture that it makes, and the log is held whole.
    """
    tally, monitor = Tally(diagnoser), diagnoser.stream()
    rows = max(1_000, _CHUNK_CELLS // (len(diagnoser.residuals) + len(diagnoser.faults)))
    said: list[str] = []
    with collecting() as remarks:
        try:
            with ExitStack() as stack:
                write = output and not draw and stack.enter_context(log_writer(output))
                chunks = log_chunks(path, options, advance, needed=diagnoser.signals)
                stack.enter_context(closing(chunks))
                parts = (c.iloc[k : k + rows] for c in chunks for k in range(0, len(c), rows))
                for part in [pd.concat(chunks)] if draw else parts:
                    result = _run(monitor, part, path, said)
                    tally.add(result)
                    if write:
                        write(result.to_frame())
                    elif draw and output:
                        draw(result, output)
        except PolydiagError as error:
            # The reader's remarks give the lines, and the option, behind a refusal over time.
            lines = [remark.removeprefix(f"{path}: ") for remark in remarks]
            more = f" Note that {' Also, '.join(lines)}" if lines else ""
            raise PolydiagError(f"{error}{more}") from error.__cause__
    summary = tally.to_dict()
    if not summary["ready"]:
        said.append(
            f"{path}: no sample was ready, so nothing was diagnosed. The diagnoser needs "
            f"{diagnoser.startup + 1} samples in a row with none of its signals missing."
        )
    place = None if output is None else os.fspath(output)
    return {"log": os.fspath(path), "output": place, **summary, "warnings": remarks + said}


def _run(monitor: Monitor, chunk: pd.DataFrame, path: PathLike, said: list[str]) -> Result:
    signals = monitor.diagnoser.signals
    numbered = list(chunk.columns) == [generated_name(k) for k in range(chunk.shape[1])]
    if numbered and not set(signals) <= set(chunk.columns):
        raise PolydiagError(
            f"{path}: it has no header, so the order of its {chunk.shape[1]} columns is unknown. "
            f"List them in the file's order with {option('names')}. The diagnoser reads "
            f"{listed(sorted(signals))}, and a column of times is 'time'."
        )
    try:
        # The reader reports gaps once, for the whole log; the diagnoser would for every chunk.
        with collecting(GapWarning) as remarks:
            if numbered and chunk.columns[-1] not in signals:
                warn(
                    f"it has no header and {chunk.shape[1]} columns, more than are used. "
                    "Check that they are in the order that the diagnoser was made with."
                )
            result = monitor.run(chunk)
    except PolydiagError as error:
        raise PolydiagError(f"{path}: {error}") from error.__cause__
    fresh = [f"{path}: {remark}" for remark in remarks]
    said[:] = list(dict.fromkeys(said + fresh))[:_WARNINGS_KEPT]
    return result


def require_no_overwrite(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse an output that is one of the inputs, under any name."""
    taken = {_identity(path): path for path in inputs}
    for output in outputs:
        if _identity(output) in taken:
            raise PolydiagError(
                f"Writing {output} would overwrite the input {taken[_identity(output)]}. "
                "Choose another place for the output."
            )


def _identity(path: PathLike) -> Any:
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
