"""A time limit for sympy that needs no signals, so that it holds in any thread and on Windows.

Work is counted in function calls rather than seconds. A slow or busy machine therefore reaches
the same verdict as a fast one, and only takes longer about it.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

CALLS_PER_SECOND = 1_000_000
Answer = TypeVar("Answer")


class _Expired(BaseException):
    """Not an Exception, so that no handler inside sympy swallows it."""


def within_limit(work: Callable[[], Answer], seconds: float) -> Answer:
    """The result of `work()`, or TimeoutError."""
    left = seconds * CALLS_PER_SECOND

    def count(frame: Any, event: str, argument: Any) -> None:
        nonlocal left
        left -= 1
        # Raising inside a generator that is being closed would be ignored, and end the counting.
        if left < 0 and not frame.f_code.co_flags & 0x20:
            raise _Expired

    previous = sys.gettrace()
    sys.settrace(count)
    try:
        return work()
    except (_Expired, RecursionError):
        raise TimeoutError from None
    finally:
        sys.settrace(previous)
