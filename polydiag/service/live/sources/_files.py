"""Text that keeps coming: through a pipe, or at the end of a file that may be rotated."""

import glob
import os
import queue
import threading
import time
from contextlib import suppress
from pathlib import Path

from polydiag._support.errors import PolydiagError
from polydiag.service.live.samples import Item, Remark, Vocabulary
from polydiag.service.live.sources._csv import Lines
from polydiag.service.live.sources._source import TICK, Batches, Place, Source, next_from

_BLOCK, _TAIL = 2**16, 256


class Pipe(Source):
    """Standard input, a named pipe or a device. A thread reads it, since only reading can wait."""

    def __init__(self, path: Path | None, words: Vocabulary) -> None:
        self.name, self._path, self._words = str(path or "standard input"), path, words

    def batches(self, place: Place) -> Batches:
        blocks: queue.Queue[bytes | OSError] = queue.Queue(4)
        threading.Thread(target=self._read, args=[blocks], daemon=True).start()
        place.line, lines = 0, Lines(self.name, self._words, place)
        while (block := next_from(blocks, None)) != b"":
            if isinstance(block, OSError):
                raise PolydiagError(f"Cannot read {self.name}: {block.strerror}.")
            yield lines.feed(block or b"")
        yield lines.finish()

    def _read(self, blocks: queue.Queue[bytes | OSError]) -> None:
        try:
            descriptor = os.open(self._path, os.O_RDONLY) if self._path else 0
            while block := os.read(descriptor, _BLOCK):
                blocks.put(block)
            blocks.put(b"")
        except OSError as error:
            blocks.put(error)


class GrowingFile(Source):
    """A file is known by the bytes last read from it, which holds through any kind of rotation.

    While the named file has them at the same offset, it is read on. Otherwise it has been replaced
    or cut short: a neighbour that has them is the old one, and is read to its end first. No file is
    kept open, since on Windows that would stop the logger from renaming it.
    """

    def __init__(self, path: Path, words: Vocabulary) -> None:
        self.name, self._path, self._words = str(path), path, words

    def batches(self, place: Place) -> Batches:
        lines, trouble = Lines(self.name, self._words, place), ""
        while True:
            batch: list[Item] = []
            try:
                data, trouble = _more(self._path, place, lines), ""
                # Until the new file has begun, the logger may still be writing to the old one.
                begun = data is None and self._path.stat().st_size > 0
            except OSError as error:
                said, trouble = trouble, f"Cannot read {self.name}: {error.strerror}."
                data, begun = None, False
                batch += [Remark("waiting", f"{trouble} Waiting for it.")] * (said != trouble)
            if data is None and (data := self._more_of_old_file(place, lines)) == b"" and begun:
                batch = [*lines.start_again(), Remark("rotated", f"{self.name} has begun anew.")]
                place.offset, place.tail = 0, ""
            yield batch + _taken(data or b"", place, lines)
            time.sleep(0 if data else TICK)

    def _more_of_old_file(self, place: Place, lines: Lines) -> bytes:
        if not place.tail or place.line <= 1:  # a header alone tells no file from another
            return b""
        for other in self._path.parent.glob(f"*{glob.escape(self._path.stem)}*"):
            with suppress(OSError):
                if other.is_file() and (data := _more(other, place, lines)):
                    return data
        return b""


def _more(path: Path, place: Place, lines: Lines) -> bytes | None:
    """The next bytes, or None if this is not the file that `place` is in."""
    tail = bytes.fromhex(place.tail)
    with open(path, "rb") as file:
        file.seek(place.offset - len(tail))
        same = file.read(len(tail) + len(lines.unfinished)) == tail + lines.unfinished
        return file.read(_BLOCK) if same else None


def _taken(data: bytes, place: Place, lines: Lines) -> list[Item]:
    seen, items = lines.unfinished + data, lines.feed(data)
    done = seen[: len(seen) - len(lines.unfinished)]
    place.offset += len(done)
    place.tail = (bytes.fromhex(place.tail) + done)[-_TAIL:].hex()
    return items
