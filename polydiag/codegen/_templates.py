"""The templates for whole files. Users' text enters them only through the filters named here."""

from functools import cache
from typing import Any

import jinja2

from polydiag._support.text import printable
from polydiag.codegen.units import c_comment, c_string


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("polydiag.codegen"),
        autoescape=jinja2.select_autoescape(["xml.j2"], default_for_string=False),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "c_comment": c_comment,
        "c_string": c_string,
        "python_literal": ascii,
        "printable": printable,
    }
    return environment
