"""Where independent tasks run: in this process, in local ones, or on a Dask cluster."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from polydiag._support.errors import PolydiagError
from polydiag._support.fields import whole_or_none
from polydiag.service.executors._dask import Cluster, connected
from polydiag.service.executors._processes import LocalProcesses


class ThisProcess(Executor):
    """Runs a task as it is submitted, on one BLAS thread so that it rounds as a worker would."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            with threadpool_limits(1):
                future.set_result(function(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


@contextmanager
def executor_for(
    executor: Executor | str | None = None, workers: int | None = None, *, tasks: int | None = None
) -> Iterator[Executor]:
    """Yield a `concurrent.futures` executor, and close it afterwards unless it is the caller's.

    Parameters
    ----------
    executor
        None for local processes, an executor, a Dask client, or a Dask scheduler's address.
    workers
        The number of local processes; by default one per core. With 1, no process is started.
    tasks
        The number of tasks, if known, so that a single one starts no process either.
    """
    if executor is None:
        count = worker_count(workers, tasks)
        with local(count) if count > 1 else ThisProcess() as pool:
            yield pool
    elif workers is not None:
        raise PolydiagError(
            "workers counts local processes, and an executor or scheduler has its own. "
            "Give only one of the two."
        )
    elif isinstance(executor, str):
        with connected(executor) as client:
            yield Cluster(client)
    elif hasattr(executor, "get_executor"):
        yield Cluster(executor)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise PolydiagError(
            "executor must be a concurrent.futures executor or the address of a Dask scheduler, "
            f"not {executor!r:.60}. For a number of local processes use workers."
        )


def worker_count(workers: Any, tasks: int | None) -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    count = whole_or_none(workers, 1, None, "workers") or cores
    return count if tasks is None else min(count, tasks)


@contextmanager
def local(workers: int) -> Iterator[Executor]:
    if not sys.executable or getattr(sys, "frozen", False):
        yield ThisProcess()
        return
    with LocalProcesses(workers) as pool:
        try:
            yield pool
        except BaseException:
            pool.interrupt()
            raise
