"""What a log of any format goes through: renaming, finding its time, checking it, resampling."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, warn
from polydiag.files.logs._resampling import Resampler
from polydiag.files.logs.channels import chosen
from polydiag.files.logs.tables import (
    LogOptions,
    Piece,
    TimeCheck,
    Timeline,
    check_names,
    find_column,
    joined,
    option,
)


class Stages:
    """Takes the pieces of one log in turn, and keeps what there is to say about it."""

    def __init__(self, options: LogOptions) -> None:
        self._options = options
        self._check = TimeCheck()
        self._timeline: Timeline | None = None
        self._resampler: Resampler | None = None
        self._doubts: Sequence[str] = ()
        self._place = "line"
        self._skipped = 0
        self._kept: list[str] | None = None
        self.units: dict[str, str] = {}

    def frames(self, source: Iterable[Piece], whole: bool) -> Iterator[pd.DataFrame]:
        timed = map(self._timed, source)
        first = next(timed, None)
        if first is None:
            return
        frames: Iterable[pd.DataFrame] = chain([first], timed)
        # A piece's arrays may be pyarrow's, which cannot be written to.
        frames = [joined(list(frames))] if whole else (frame.copy() for frame in frames)
        if self._resampler is None or self._timeline is None:
            yield from frames
            return
        for frame, last in chain(((frame, whole) for frame in frames), [(first[:0], True)]):
            times = self._check.elapsed(frame[self._timeline.name])
            even = self._resampler.feed(frame, times, last=last)
            if even is not None and len(even):
                yield even
            if last:
                return

    def _timed(self, piece: Piece) -> pd.DataFrame:
        piece = self._renamed(piece)
        self._timeline = self._timeline or self._start(piece)
        piece = self._timeline.apply(piece)
        if self._options.channels:
            piece = self._narrowed(piece, self._timeline.name)
        self._doubts = [*piece.doubts, *self._timeline.doubts]
        self._place, self.units = piece.place, dict(piece.units)
        if self._timeline.name is not None:
            self._check.observe(self._check.elapsed(piece.frame[self._timeline.name]), piece.lines)
        elif self._options.time is not False:
            self._skipped = self._skipped or _first_skipped_line(piece)
        return piece.frame

    def _start(self, first: Piece) -> Timeline:
        options = self._options
        if first.timed:
            time = False if options.time is False else None
            self._options = replace(options, channels=(), time=time, time_unit=None, resample=None)
            return Timeline(first, self._options)
        timeline = Timeline(first, options)
        if options.resample:
            if timeline.name is None:
                raise PolydiagError(f"{option('resample')} cannot go with time=False.")
            self._resampler = Resampler(timeline.name, options)
        elif options.max_gap or options.interpolation != "linear":
            raise PolydiagError("max_gap and interpolation need resample, the step to resample to.")
        return timeline

    def _narrowed(self, piece: Piece, time: str | None) -> Piece:
        if self._kept is None:
            names = list(piece.frame)
            places = chosen(names, replace(self._options, columns=None))
            self._kept = [name for k, name in enumerate(names) if k in places or name == time]
        units = {name: unit for name, unit in piece.units.items() if name in self._kept}
        return replace(piece, frame=piece.frame[self._kept], units=units)

    def _renamed(self, piece: Piece) -> Piece:
        for name in () if piece.timed else self._options.text:
            find_column(name, piece.frame, "text")
        if not self._options.columns:
            return piece
        mapping = self._options.columns.items()
        new = {find_column(old, piece.frame, "columns"): name for old, name in mapping}
        frame = piece.frame.rename(columns=new)
        check_names(list(frame.columns), f"Rename the other too in {option('columns')}.")
        units = {new.get(name, name): unit for name, unit in piece.units.items()}
        kinds = {new.get(name, name): kind for name, kind in piece.kinds.items()}
        return replace(piece, frame=frame, units=units, kinds=kinds)

    def warn(self, path: PathLike) -> None:
        for remark in self._remarks():
            warn(f"{path}: {remark}")

    def _remarks(self) -> Iterator[str]:
        yield from self._doubts
        if self._skipped:
            yield (
                f"{self._place} {self._skipped} holds no sample and was skipped. With no time "
                "column a lost sample cannot be noticed, so if one is lost there, write NaN."
            )
        findings = self._check.findings(self._place)
        if findings and self._resampler is None:
            yield f"{findings} {self._check.remedy()}"
        elif findings and self._resampler is not None:
            lost = self._resampler.left_missing
            gaps = f", with {lost:,} samples left missing in gaps longer than {option('max_gap')}"
            yield f"{findings} The log was resampled{gaps if lost else ''}."


def _first_skipped_line(piece: Piece) -> int:
    """An empty row among samples that are otherwise on consecutive lines, or 0."""
    before = piece.lines[:-1][np.diff(piece.lines) > 1]
    labelled = "text" in piece.kinds.values()  # a label may span lines
    return int(before[0]) + 1 if 0 < 2 * len(before) < len(piece.lines) and not labelled else 0
