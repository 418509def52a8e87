"""A `ComputationSequence` as source code, from the printer that also runs it in this process."""

import re

from polydiag._support.errors import PolydiagError
from polydiag.codegen._fragment import CFragment, Target, c_fragment_from, render
from polydiag.diagnosis.generators import ComputationSequence
from polydiag.programs import Dialect, c_step, python_run

_C_WORDS = re.compile(
    "auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if|"
    "inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|"
    "union|unsigned|void|volatile|while|main|NAN|INFINITY|HUGE_VAL|isnan|isinf|isfinite|isnormal|"
    "signbit|fpclassify"
)


def c_fragment(generator: ComputationSequence, target: Target) -> CFragment:
    for name in generator.functions:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", name) or _C_WORDS.fullmatch(name):
            raise PolydiagError(
                f"The external function {name!r:.70} is linked by its name, which C does not "
                "allow. Rename it with ASCII letters, digits and underscores, and no keyword."
            )
    dialect = Dialect(target.real, target.suffix, target.number)
    source = c_step(generator.program, target.prefix, dialect)
    return c_fragment_from("computation_sequence.c.j2", target, g=generator.program, source=source)


def python_fragment(generator: ComputationSequence, class_name: str) -> str:
    source = python_run(generator.program, class_name)
    return render(
        "computation_sequence.py.j2", g=generator.program, source=source, class_name=class_name
    )
