"""Local worker processes that are safe to start from any script, notebook or test.

ProcessPoolExecutor will not do. Forking copies a process whose threads may hold locks, spawning
runs an unguarded script again, and one killed worker fails every pending task. Here a worker is
a fresh interpreter that imports only what its task needs, and its death fails that task alone.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

from polydiag._support.errors import PolydiagError, PolydiagWarning, warn

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
_BOOT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_GRACE_SECONDS = 5


class LocalProcesses(ThreadPoolExecutor):
    """An executor whose threads each hand their tasks to a process of their own."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers, thread_name_prefix="polydiag")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._starting = threading.Lock()
        self._running_here = threading.Lock()
        self._interrupted = False
        self._warned = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._run, (function, args, kwargs))

    def interrupt(self) -> None:
        """Stop the running tasks too, letting them remove their half-written files."""
        super().shutdown(wait=False, cancel_futures=True)
        with self._starting:
            self._interrupted = True
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            _await_exit(process)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=True, cancel_futures=cancel_futures)
        while self._processes:
            _close(self._processes.popitem()[1])

    def _run(self, task: Any) -> Any:
        try:
            request = pickle.dumps(task)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            return self._run_here(task, str(error))
        process: Any = self._process()
        try:
            _send(process.stdin, request)
            outcome, value, messages = pickle.loads(_receive(process.stdout))  # noqa: S301
        except (EOFError, OSError):
            _close(process)
            raise PolydiagError(
                f"The worker process ended with status {process.returncode} before it finished. "
                "If memory ran out, use fewer workers."
            ) from None
        for message in messages:
            warn(message)
        if outcome == "unreadable":
            return self._run_here(task, value)
        if outcome == "raised":
            raise value
        return value

    def _run_here(self, task: Any, reason: str) -> Any:
        function, args, kwargs = task
        with self._running_here:
            if not self._warned:
                self._warned = True
                warn(
                    f"The work cannot be sent to other processes ({reason}), so it runs in this "
                    "one. Define your own functions in a module that can be imported."
                )
            return function(*args, **kwargs)

    def _process(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._starting:
            if self._interrupted:
                raise PolydiagError("The work was interrupted.")
            if thread in self._processes and self._processes[thread].poll() is None:
                return self._processes[thread]
            if thread in self._processes:
                _close(self._processes[thread])
            self._processes[thread] = subprocess.Popen(
                [sys.executable, "-c", _BOOT, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {f"{name}_NUM_THREADS": "1" for name in _THREAD_LIMITS},
            )
            return self._processes[thread]


def _close(process: Any) -> None:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()
    _await_exit(process)


def _await_exit(process: subprocess.Popen[bytes]) -> None:
    try:
        process.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8) + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(8))
    message = pipe.read(size)
    if not size or len(message) < size:
        raise EOFError
    return message


def serve() -> None:
    """A worker's life: answer tasks until the parent closes the pipe, stops it or dies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a task prints must not land among the replies
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        while True:
            _send(replies, _answer(_receive(sys.stdin.buffer)))


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os.kill(os.getpid(), signal.SIGTERM)


def _answer(request: bytes) -> bytes:
    try:
        function, args, kwargs = pickle.loads(request)  # noqa: S301
    except (ImportError, AttributeError) as error:
        return pickle.dumps(("unreadable", str(error), []))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PolydiagWarning)
        try:
            outcome, value = "returned", function(*args, **kwargs)
        except Exception as error:
            if not isinstance(error, PolydiagError):
                error.add_note(f"In the worker process:\n{traceback.format_exc()}")
            outcome, value = "raised", error
    messages = [str(item.message) for item in caught if issubclass(item.category, PolydiagWarning)]
    try:
        return pickle.dumps((outcome, value, messages))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        return pickle.dumps(("unreadable", str(error), []))
