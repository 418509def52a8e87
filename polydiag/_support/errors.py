"""The error and the warnings that polydiag raises."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe
from typing import Any

from polydiag._support.text import abridged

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


def suggest(name: object, known: Iterable[str], most: int = 12, *, otherwise: str = "") -> str:
    """A sentence offering the likely spelling of `name`, or else `otherwise` or the choices."""
    choices = [str(choice) for choice in known]
    close = closest(name, choices)
    if 0 < len(close) <= 3:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    if otherwise or not choices:
        return otherwise or "There are none to choose from."
    return f"Choose from {listed(close or choices, most)}."


def closest(name: object, choices: Iterable[str]) -> list[str]:
    """Those of `choices` that `name` is likeliest to be a slip for. There may be none."""
    typed = _letters(str(name)[:200])
    scores = {choice: _likeness(typed, choice) for choice in choices}
    best = max(scores.values(), default=0)
    return [choice for choice, score in scores.items() if score == best > 0]


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _likeness(typed: str, choice: str) -> float:
    """0 unless `typed` could be a slip for `choice`. Short names share letters by chance."""
    letters = _letters(choice)
    matcher = difflib.SequenceMatcher(None, letters, typed)
    is_part = len(typed) > 2 and typed in re.split(r"[\W_]+", choice.casefold())
    related = letters[:1] == typed[:1] or sorted(letters) == sorted(typed)
    least = 0 if is_part else 0.6 if related else 0.75
    if not typed or matcher.quick_ratio() < least or matcher.ratio() < least:
        return 0.0
    return matcher.ratio()


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short where there are many."""
    return abridged(map(repr, names), most)


def require_known(names: Iterable[object], known: Iterable[str], what: str) -> None:
    """Refuse the first of `names` that is not among `known`; `what` says what it should be."""
    choices = list(known)
    for name in names:
        if name not in choices:
            raise PolydiagError(f"Unknown {what} {name!r}. {suggest(name, choices)}")
