"""Run-time algorithms written once, in a subset of Python that also compiles and prints as C."""

from polydiag.programs.kernels._declaration import (
    Kernel,
    checked_values,
    constant,
    indices,
    program,
    scratch,
    size,
    state,
    text,
    with_sizes,
)
from polydiag.programs.kernels._machine import Machine, Memory
from polydiag.programs.kernels._rows import Rows, packed
from polydiag.programs.kernels._syntax import FUNCTIONS, methods_of
