"""What each kind of generator contributes to exported code, and the templates' filters.

A module named after the kind, such as `_linear_filter`, has two functions:

``c_fragment(generator, target) -> CFragment``
    Its code defines, with p for ``target.prefix`` and real for ``target.real``::

        static void p_reset(p_state *state);
        static void p_step(p_state *state, const real *signals, real *residuals, int *ready);

    `signals` are the generator's own, in its order. In a missing sample they are all NaN, and
    `p_step` must then restart. The caller zeroes what is not ready or not finite.

``python_fragment(generator, class_name) -> str``
    A class whose ``step(signals)`` takes an array and returns residuals and readiness. It may use
    ``np`` and ``math``, and its helpers' names must start with `class_name`.

Users' text enters code only through the `c_string` and `python_literal` filters.
"""

import textwrap
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jinja2
import numpy as np

from polydiag._support.errors import PolydiagError


@dataclass(frozen=True)
class Target:
    """The prefix of a fragment's names, and its floating-point type, "double" or "float"."""

    prefix: str
    real: str = "double"

    @property
    def suffix(self) -> str:
        """What marks literals and libm functions of this type."""
        return "f" if self.real == "float" else ""

    def number(self, value: float) -> str:
        if self.real == "double":
            return repr(float(value))
        if abs(value) > np.finfo(np.float32).max:
            raise PolydiagError(f"The coefficient {value:g} overflows float32. Export in float64.")
        flushed = np.float32(value if abs(value) >= np.finfo(np.float32).tiny else 0)
        return f"{np.format_float_scientific(flushed, trim='0')}f"


class CFragment(NamedTuple):
    """The members of the state struct, which go in the header, and the code."""

    state: str
    code: str


def render(template: str, target: Target | None = None, **context: Any) -> str:
    """Fill a template. With a `target`, it sees `p`, `real` and `f`, and may use the C filters."""
    if target is not None:
        context |= {"target": target, "p": target.prefix, "real": target.real, "f": target.suffix}
    return _environment().get_template(template).render(context)


def c_fragment_from(template: str, target: Target, **context: Any) -> CFragment:
    """Render a template twice, with `part` set to "state" and to "code"."""
    return CFragment(
        *(render(template, target, part=part, **context) for part in CFragment._fields)
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("polydiag.codegen"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "c_number": _c_number,
        "c_array": _c_array,
        "c_string": _c_string,
        "python_array": _python_array,
        "python_literal": ascii,
    }
    return environment


@jinja2.pass_context
def _c_number(context: jinja2.runtime.Context, value: float) -> str:
    return context["target"].number(value)


@jinja2.pass_context
def _c_array(context: jinja2.runtime.Context, values: Any, indent: int = 0) -> str:
    """A braced initializer. Integers and booleans stay whole numbers."""
    array = np.asarray(values)
    margin = " " * (indent + 4)
    if array.ndim > 1:
        body = ",\n".join(margin + _c_array(context, row, indent + 4) for row in array)
    else:
        spell = context["target"].number if array.dtype.kind == "f" else lambda n: str(int(n))
        body = ", ".join(map(spell, array.tolist()))
        if len(body) <= 72:
            return f"{{{body}}}"
        body = _wrapped(body, margin)
    return f"{{\n{body}\n{' ' * indent}}}"


def _c_string(text: str) -> str:
    """A literal with octal escapes for all but plain characters; safe in comments too."""
    encoded = text.encode(errors="replace")
    plain = b" _-+.,:;()[]=#@&<>'!|"
    spelt = (chr(b) if bytes([b]).isalnum() or b in plain else f"\\{b:03o}" for b in encoded)
    return f'"{"".join(spelt)}"'


def _python_array(values: Any, indent: int = 4) -> str:
    array = np.asarray(values)
    body = ", ".join(map(repr, array.ravel().tolist()))
    if len(body) > 56:
        body = f"\n{_wrapped(body, ' ' * (indent + 4))}\n{' ' * indent}"
    kind = {"f": "float", "b": "bool"}.get(array.dtype.kind, "int")
    return f"np.array([{body}], {kind})" + (f".reshape({array.shape})" if array.ndim != 1 else "")


def _wrapped(text: str, margin: str) -> str:
    return textwrap.fill(
        text, 100, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
