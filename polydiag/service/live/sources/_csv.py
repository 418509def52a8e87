"""Delimited text, read a line at a time: nothing may wait for a line that has not come yet."""

import csv
import math
from collections.abc import Iterator
from contextlib import suppress

from polydiag._support.errors import PolydiagError, listed
from polydiag.diagnosis.signals import matching_columns
from polydiag.files.logs.tables import VALUES, cell_kind, generated_name, option
from polydiag.service.live.samples import Item, Reading, Remark, Vocabulary
from polydiag.service.live.sources._source import MAX_BYTES, Place

_SEPARATORS = ",;\t| "
_HEADERLESS_ROWS, _LONGEST_PREAMBLE = 3, 1_000


class Lines:
    """Any line that names the signals is the header from there on."""

    def __init__(self, name: str, words: Vocabulary, place: Place) -> None:
        self._name, self._words, self._place = name, words, place
        self.unfinished, self._overlong = b"", False
        self._separator, self._names = ",", list[str]()
        self._columns: list[tuple[int, int]] = []
        self._times: list[int] = []
        self._nearest: list[str] = []
        self._rows_without_header = 0
        if place.header:
            self._take_header(place.header)

    def feed(self, data: bytes) -> list[Item]:
        *lines, self.unfinished = (self.unfinished + data).split(b"\n")
        if lines and self._overlong:
            lines, self._overlong = lines[1:], False
        items = [item for line in lines for item in self._line(line)]
        if len(self.unfinished) > MAX_BYTES:
            if not self._overlong:
                self._place.line += 1
                items += self._bad(f"it is longer than {MAX_BYTES >> 20} MB")
            self.unfinished, self._overlong = b"", True
        return items

    def finish(self) -> list[Item]:
        """The text has ended, so its last line needs no line end."""
        items = self.feed(b"\n")
        if not self._names and self._nearest:
            self._refuse()
        return items

    def start_again(self) -> list[Item]:
        """Another file follows. A line without its end may have been cut within a number."""
        self._place.line += 1
        items = list(self._bad("it was left unfinished")) if self.unfinished.strip() else []
        self.unfinished, self._overlong, self._place.line = b"", False, 0
        return items

    def _line(self, data: bytes) -> Iterator[Item]:
        self._place.line += 1
        text = self._decoded(data).strip("\r\ufeff")
        if not text.strip():
            return
        if not self._names:
            if not self._await_header(text):
                return
        elif items := self._row(text, strict=True):
            yield from items
            return
        elif self._is_new_header(text):
            if absent := set(range(len(self._words.signals))) - {s for _, s in self._columns}:
                names = listed(self._words.signals[signal] for signal in sorted(absent))
                yield Remark("missing", f"{self._name} no longer has a column for {names}.")
            return
        if not text.startswith(("#", "%", "//")):
            yield from self._row(text, strict=False)

    def _decoded(self, data: bytes) -> str:
        with suppress(UnicodeDecodeError):
            return data.decode(self._words.options.encoding or "utf-8")
        return data.decode("cp1252", "replace")

    def _row(self, text: str, strict: bool) -> list[Item]:
        """With `strict`, nothing unless the line is flawless."""
        cells, words, width = _cells(text, self._separator), self._words, len(self._names)
        mark = "." if self._separator == "," else ","
        try:
            if len(cells) < width or any(cells[width:]):
                raise PolydiagError(f"it has {len(cells)} cells, not {width}")
            stamp = " ".join(cells[k] for k in self._times)
            time = words.time(stamp, self._names[self._times[0]], mark) if self._times else ()
        except PolydiagError as error:
            return [] if strict else list(self._bad(str(error)))
        values: dict[int, float] = {}
        remarks: list[Item] = []
        for column, signal in self._columns:
            try:
                if cells[column] or not time:  # another line may yet bring it
                    values[signal] = words.value(signal, cells[column], mark)
            except PolydiagError as error:
                values[signal], where = math.nan, f"{self._where()}, {self._names[column]!r}"
                remarks = [Remark("bad", f"{where}: {error}, and is taken as missing.")]
        return [] if strict and remarks else [*remarks, Reading(values, *time)]

    def _bad(self, why: str) -> Iterator[Item]:
        yield Remark("bad", f"{self._where()} is skipped: {why}.")
        if self._names and not self._times:  # it may have been a sample, and no time will tell
            yield Reading(dict.fromkeys(range(len(self._words.signals)), math.nan))

    def _where(self) -> str:
        return f"{self._name}, line {self._place.line}"

    def _splits(self, text: str) -> Iterator[tuple[str, list[str]]]:
        for separator in self._words.options.separator or _SEPARATORS:
            yield separator, _cells(text, separator)

    def _await_header(self, text: str) -> bool:
        """Whether this line is already the first sample, of columns that are named otherwise."""
        given = list(self._words.options.names or ())
        if not given and self._take_header(text):
            return False
        separator, cells = max(self._splits(text), key=lambda split: self._values_in(split[1]))
        if 2 * self._values_in(cells) > len(cells) >= len(self._words.signals):
            names = given or [generated_name(k) for k in range(len(cells))]
            if self._adopt(names, separator, partly=False):
                return True
            self._rows_without_header += 1
            self._nearest = given or self._nearest or [""]
        else:
            splits = [self._nearest, *(cells for _, cells in self._splits(text.lstrip("#% ")))]
            self._nearest = max(splits, key=lambda cells: (len(self._matches(cells)), len(cells)))
        if self._rows_without_header >= _HEADERLESS_ROWS or self._place.line > _LONGEST_PREAMBLE:
            self._refuse()
        return False

    def _values_in(self, cells: list[str]) -> int:
        return sum(cell_kind(cell, self._words.missing) in VALUES for cell in cells)

    def _is_new_header(self, text: str) -> bool:
        """Once under way, nothing in the text may end the watch."""
        with suppress(PolydiagError):
            return self._take_header(text, partly=self._place.line == 1)
        return False

    def _take_header(self, text: str, partly: bool = False) -> bool:
        splits = self._splits(text.lstrip("#% "))
        separator, names = max(splits, key=lambda split: len(self._matches(split[1])))
        if taken := not self._words.options.names and self._adopt(names, separator, partly):
            self._place.header = text
        return taken

    def _matches(self, names: list[str]) -> dict[int, int]:
        """The column of each signal that has one. A signal that has two is refused."""
        words, found = self._words, dict[int, int]()
        for column, signal in enumerate(map(words.signal, names)):
            if signal in found:
                renamed = list(map(words.renamed, names))
                column = renamed.index(matching_columns(renamed, [words.signals[signal]])[0])
            if signal is not None:
                found[signal] = column
        return found

    def _adopt(self, names: list[str], separator: str, partly: bool) -> bool:
        words, matches = self._words, self._matches(names)
        if len(matches) < (1 if partly else len(words.signals)):
            return False
        while not names[-1]:
            names = names[:-1]
        time = words.time_name(names)
        if time is None and words.options.time:
            raise PolydiagError(f"{self._where()} has no column for {option('time')}.")
        self._times = [] if time is None else [names.index(time)]
        lower = [name.lower() for name in names]
        if words.options.time is None and {"date", "time"} <= set(lower):
            self._times = [lower.index("date"), lower.index("time")]
        self._separator, self._names = separator, names
        self._columns = [(column, signal) for signal, column in matches.items()]
        return True

    def _refuse(self) -> None:
        words = self._words
        try:
            if any(self._nearest):
                matching_columns(map(words.renamed, self._nearest), words.signals)
        except PolydiagError as error:
            raise PolydiagError(f"{self._name}: {error}") from None
        raise PolydiagError(
            f"{self._name} has no header that names {listed(words.signals)}. List its columns in "
            f"order with {option('names')}; a column of times is 'time'."
        )


def _cells(text: str, separator: str) -> list[str]:
    if '"' in text:
        with suppress(csv.Error):
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            return [cell.strip() for cell in cells]
    return text.split() if separator == " " else [cell.strip() for cell in text.split(separator)]
