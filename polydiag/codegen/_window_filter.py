"""A `WindowFilter` as source code."""

from polydiag.codegen._fragment import CFragment, Target, c_fragment_from, render
from polydiag.diagnosis.generators import WindowFilter


def c_fragment(generator: WindowFilter, target: Target) -> CFragment:
    return c_fragment_from("window_filter.c.j2", target, g=generator)


def python_fragment(generator: WindowFilter, class_name: str) -> str:
    return render("window_filter.py.j2", g=generator, class_name=class_name)
