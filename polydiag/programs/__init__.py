"""Small numerical programs as data: built, run, printed as Python, and stored."""

from polydiag.programs._derivatives import Differentiator
from polydiag.programs._external import bound
from polydiag.programs._printing import python_run
from polydiag.programs._program import (
    Builder,
    Foreign,
    Label,
    Program,
    Table,
    input_slot,
    output_slot,
)
from polydiag.programs._runner import Runner, compile_together
from polydiag.programs._stored import program_from_dict, program_to_dict
from polydiag.programs._terms import (
    FUNCTIONS,
    NAN,
    PRECISION,
    Statement,
    Term,
    Value,
    apply,
    assign,
    leave,
    product,
    repeat,
    total,
    when,
    where,
)
