"""A `LinearFilter` as source code."""

from polydiag.codegen._fragment import CFragment, Target, c_fragment_from, render
from polydiag.diagnosis.generators import LinearFilter


def c_fragment(generator: LinearFilter, target: Target) -> CFragment:
    return c_fragment_from("linear_filter.c.j2", target, g=generator)


def python_fragment(generator: LinearFilter, class_name: str) -> str:
    return render("linear_filter.py.j2", g=generator, class_name=class_name)
