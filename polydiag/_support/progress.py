"""A progress bar on standard error for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 1.0
_showing = False  # nested work shares the terminal, so only one bar is drawn at a time


@contextmanager
def progress(
    description: str, total: float | None = None, *, show: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Yield `advance(amount=1)`. With `show=None` the bar appears on a terminal after a second."""
    global _showing
    wanted = sys.stderr is not None and sys.stderr.isatty() if show is None else show
    due = time.monotonic() + (0.0 if show else _QUIET_SECONDS)
    bar: Any = None
    done = 0.0

    def advance(amount: float = 1) -> None:
        global _showing
        nonlocal bar, done
        done += amount
        if bar is None and wanted and not _showing and time.monotonic() >= due:
            bar, _showing = _start(description, total, keep=bool(show)), True
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()
            _showing = False


def _start(description: str, total: float | None, keep: bool) -> Any:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=not keep, redirect_stdout=False)
    bar.add_task(escape(description), total=total)
    bar.start()
    return bar
