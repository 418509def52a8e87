"""Users' own Python functions in a program. No file holds their code."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from polydiag._support.errors import PolydiagError
from polydiag.programs._program import Foreign, Program


def required_python(function: Foreign) -> Callable[..., float]:
    if function.python is None:
        raise PolydiagError(
            f"The external function {function.name!r} has no Python code, since files hold none. "
            "Give it to the model's `bind`, or as `functions` when loading a diagnoser."
        )
    return function.python


def bound(program: Program, callables: Mapping[str, Callable[..., float]]) -> Program:
    """A copy in which the functions of these names have this code."""
    for name, function in callables.items():
        if not callable(function):
            raise PolydiagError(f"functions[{name!r}] must be callable, not {function!r:.40}.")
    functions = (replace(f, python=callables.get(f.name, f.python)) for f in program.functions)
    return replace(program, functions=tuple(functions))
