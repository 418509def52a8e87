"""What every source provides."""

import queue
from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from polydiag.service.live.samples import Item

TICK = 0.1  # seconds that a source may wait for data before it hands back an empty batch
MAX_BYTES = 2**20  # of a line or a message
Batches = Generator[list[Item], None, None]


@dataclass
class Place:
    """How far a text has been read. It is saved with the watch's state."""

    header: str = ""
    line: int = 0
    offset: int = 0
    tail: str = ""  # the bytes before `offset`, in hexadecimal: they tell one file from another


class Source(ABC):
    name: str
    holds = False  # whether a value stands until the next
    keeps_its_place = True  # whether, after a restart, it goes on with the next sample

    @abstractmethod
    def batches(self, place: Place) -> Batches:
        """What has come since the last batch. `place` is kept just past what was handed out."""


def next_from(waiting: queue.Queue[Any], otherwise: Any) -> Any:
    with suppress(queue.Empty):
        return waiting.get(timeout=TICK)
    return otherwise
