"""Where independent tasks run: in this process, in local ones, or on a Dask cluster."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from threadpoolctl import threadpool_limits

from polydiag._support.errors import PolydiagError
from polydiag.service.executors._processes import LocalProcesses

_CONNECT_SECONDS = 10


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
        with _local(_worker_count(workers, tasks)) as pool:
            yield pool
    elif workers is not None:
        raise PolydiagError(
            "workers counts local processes, and an executor or scheduler has its own. "
            "Give only one of the two."
        )
    elif isinstance(executor, str):
        with _dask_client(executor) as client, client.get_executor(pure=False) as pool:
            yield pool
    elif hasattr(executor, "get_executor"):
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise PolydiagError(
            "executor must be a concurrent.futures executor or the address of a Dask scheduler, "
            f"not {executor!r:.60}. For a number of local processes use workers."
        )


def _worker_count(workers: Any, tasks: int | None) -> int:
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        workers = len(affinity(0)) if affinity else os.cpu_count() or 1
    if not isinstance(workers, Integral) or isinstance(workers, bool) or int(workers) < 1:
        raise PolydiagError(f"workers must be a whole number, 1 or more, not {workers!r}.")
    return int(workers) if tasks is None else min(int(workers), tasks)


@contextmanager
def _local(workers: int) -> Iterator[Executor]:
    if workers <= 1 or not sys.executable or getattr(sys, "frozen", False):
        yield ThisProcess()
        return
    with LocalProcesses(workers) as pool:
        try:
            yield pool
        except BaseException:
            pool.interrupt()
            raise


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise PolydiagError(
            "Running on a Dask cluster needs dask.distributed: pip install 'polydiag[dask]'."
        ) from None
    if not address.rpartition(":")[2].isdigit() and not address.startswith("inproc://"):
        raise PolydiagError(
            f"{address!r} is not the address of a Dask scheduler, which is like tcp://HOST:8786."
        )
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise PolydiagError(
            f"No Dask scheduler answers at {address}: {error}. Check that it is running."
        ) from None
    try:
        client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
    except TimeoutError:
        client.close()
        raise PolydiagError(
            f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
        ) from None
    return client
