"""The error and the warnings that polydiag raises."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe
from typing import Any

_PACKAGE = str(Path(__file__).parent.parent)
_collector: ContextVar[tuple[list[str], Any] | None] = ContextVar("collector", default=None)


class PolydiagError(ValueError):
    """A refusal. Its message names the cause, the place and the remedy."""


class PolydiagWarning(UserWarning):
    """A result that stands, but on grounds that the user should look at."""


class GapWarning(PolydiagWarning):
    """A log's time skips samples."""


@contextmanager
def collecting(*ignored: type[PolydiagWarning]) -> Iterator[list[str]]:
    """Gather warnings in a list instead. Unlike `catch_warnings`, this is safe in threads."""
    messages: list[str] = []
    token = _collector.set((messages, ignored))
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str, kind: type[PolydiagWarning] = PolydiagWarning) -> None:
    """Warn, pointing at the caller's own line."""
    if (collector := _collector.get()) is not None:
        messages, ignored = collector
        messages += [] if issubclass(kind, ignored) else [message]
        return
    level, frame = 1, _getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, kind, stacklevel=level)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence offering the likely spelling of `name`, or else the choices."""
    choices = [str(choice) for choice in known]
    folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name)[:200].casefold(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from {listed(choices)}."


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    shown = [repr(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def require_known(names: Iterable[object], known: Iterable[str], what: str) -> None:
    """Refuse the first of `names` that is not among `known`; `what` says what it should be."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise PolydiagError(f"Unknown {what} {name!r}. {suggest(name, choices)}")
