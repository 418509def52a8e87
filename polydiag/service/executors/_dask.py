"""A Dask cluster as an executor that knows when it can no longer do the work."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from polydiag._support.errors import PolydiagError, warn
from polydiag.files import library

_CONNECT_SECONDS = 10
# How long a cluster may be without workers: at first, and once it has had some.
FIRST_WORKER_SECONDS, NEXT_WORKER_SECONDS = 60, 20


class Cluster(Executor):
    """Dask's own executor waits for ever without workers, and logs an error per cancelled task."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._patience, self._empty_since = FIRST_WORKER_SECONDS, 0.0

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            remote = self._client.submit(function, *args, pure=False, **kwargs)
        except Exception as error:
            if why := self.trouble():
                raise BrokenExecutor(why) from error
            raise
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: remote.release())
        remote.add_done_callback(partial(_settle, future))
        return future

    def trouble(self) -> str:
        """Why the work will not be done, if it will not."""
        try:
            if self._client.status != "running":
                return "The Dask client is closed, or has lost its scheduler"
            workers = self._client.nthreads(callback_timeout=3 * _CONNECT_SECONDS)
        except Exception:  # which one depends on how far the client has got with closing
            return "The Dask scheduler does not answer"
        if workers:
            self._patience, self._empty_since = NEXT_WORKER_SECONDS, 0.0
        elif not self._empty_since:
            self._empty_since = time.monotonic()
            warn(f"The Dask cluster has no workers. Waiting {self._patience} s for one.")
        elif time.monotonic() - self._empty_since > self._patience:
            return "The Dask cluster has no workers"
        return ""


def _settle(future: Future[Any], remote: Any) -> None:
    with suppress(InvalidStateError):  # it has been cancelled
        try:
            future.set_result(None if future.cancelled() else remote.result())
        except BaseException as error:
            future.set_exception(error)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    distributed = library("dask.distributed", "dask", "Running on a Dask cluster")
    if not address.rpartition(":")[2].isdigit() and not address.startswith("inproc://"):
        raise PolydiagError(
            f"{address!r} is not the address of a Dask scheduler, which is like tcp://HOST:8786."
        )
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise PolydiagError(
            f"No Dask scheduler answers at {address}: {error}. Check that it is running."
        ) from None
    try:
        _require_worker(client, address)
        yield client
    finally:
        with suppress(OSError):  # a scheduler that has gone must not cost the results
            client.close(timeout=_CONNECT_SECONDS)


def _require_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except OSError:
        raise PolydiagError(
            f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
        ) from None
