"""Checks on keyword options that are passed on to another function."""

from collections.abc import Callable, Iterable
from inspect import Parameter, signature
from typing import Any

from polydiag._support.errors import require_known


def option_names(function: Callable[..., Any]) -> list[str] | None:
    """The keyword-only parameters of `function`, or None where it takes any keyword."""
    parameters = signature(function).parameters.values()
    if any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters if parameter.kind is Parameter.KEYWORD_ONLY]


def require_options(function: Callable[..., Any], options: Iterable[str], task: str) -> None:
    """Refuse an option that `function` does not take, offering the likely spelling."""
    known = option_names(function)
    if known is not None:
        require_known(options, known, f"option for {task}:")
