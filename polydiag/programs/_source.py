"""Whole functions for a program: what runs in this process and what is exported."""

from functools import cache
from typing import Any

from polydiag.programs._printing import CPrinter, Dialect, PythonPrinter
from polydiag.programs._program import Program

_DOUBLE = Dialect()


def c_step(program: Program, prefix: str, dialect: Dialect = _DOUBLE) -> str:
    """`<prefix>_compute(memory, data, in, out)` and its helpers, all static. Needs math.h."""
    printer = CPrinter(program, prefix, dialect)
    body = "\n".join(printer.lines(program.body, "    "))
    variables = _names("v", program.locals) + _names("t", printer.scratch + 1)[1:]
    return _render(
        "step.c.j2",
        p=prefix,
        real=dialect.real,
        f=dialect.suffix,
        helpers=printer.helpers,
        variables=variables,
        body=body,
    )


def c_loop(program: Program, prefix: str) -> str:
    """`<prefix>_run`, which takes `c_step` through an array of samples."""
    sizes = {"memory": program.memory, "inputs": program.inputs, "outputs": program.outputs}
    return _render("loop.c.j2", p=prefix, **sizes)


def python_run(program: Program, prefix: str) -> str:
    """`<prefix>_run(memory, data, functions, rows)` and its helpers. Needs `math`."""
    printer = PythonPrinter(program, prefix)
    body = "\n".join(printer.lines(program.body, "        "))
    return _render(
        "run.py.j2",
        p=prefix,
        helpers=printer.helpers,
        body=body,
        memory=_names("m", program.memory),
        variables=_names("v", program.locals),
        inputs=_names("i", program.inputs),
        outputs=_names("o", program.outputs),
    )


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{index}" for index in range(count)]


def _render(template: str, **values: Any) -> str:
    return str(_environment().get_template(template).render(values))


@cache
def _environment() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
