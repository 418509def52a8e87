"""Independent tasks carried to their end, even where the executor is not."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from polydiag._support.errors import warn
from polydiag.service.executors._choice import local, worker_count

_CHECK_SECONDS = 1.0


def outcomes_of(
    pool: Executor,
    work: Callable[[Any], Any],
    tasks: Sequence[Any],
    advance: Callable[[float], None],
    what: str,
) -> list[Any]:
    """For each task, what `work` returned or the exception that it raised.

    If the executor breaks down, what it finished is kept and the rest is run in local processes.
    """
    done: dict[int, Any] = {}
    why = _gather(pool, work, dict(enumerate(tasks)), done, advance)
    if rest := {k: task for k, task in enumerate(tasks) if k not in done}:
        warn(f"{why}, so {len(rest)} of {len(tasks)} {what} are run on this machine instead.")
        # Never in this process: it may be one of these tasks that brought the executor down.
        with local(worker_count(None, len(rest))) as rescue:
            why = _gather(rescue, work, rest, done, advance)
    return [done.get(k, BrokenExecutor(why)) for k in range(len(tasks))]


def _gather(
    pool: Executor,
    work: Callable[[Any], Any],
    tasks: dict[int, Any],
    done: dict[int, Any],
    advance: Callable[[float], None],
) -> str:
    """Fill `done`, and say why, should some tasks be missing from it."""
    trouble: Callable[[], str] = getattr(pool, "trouble", str)
    finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    running: dict[Future[Any], int] = {}
    why = ""

    def collect(future: Future[Any]) -> None:
        k = running.pop(future)
        error = CancelledError() if future.cancelled() else future.exception()
        lost = isinstance(error, BrokenExecutor | CancelledError) or (error and trouble())
        if not lost:
            done[k] = error or future.result()
            advance(1)

    try:
        for k, task in tasks.items():
            try:
                running[future := pool.submit(work, task)] = k
            except RuntimeError:  # broken, or shut down
                break
            future.add_done_callback(finished.put)
            while not finished.empty():
                collect(finished.get())
        while running and not why:
            try:
                collect(finished.get(timeout=_CHECK_SECONDS))
            except queue.Empty:
                why = trouble()
    finally:
        for future in running:
            future.cancel()
    return why or ("" if tasks.keys() <= done.keys() else trouble() or "The executor broke down")
