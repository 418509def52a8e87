"""Run-time algorithms written once, in a subset of Python that also compiles and prints as C."""

from polydiag.programs.kernels._declaration import (
    Field,
    Kernel,
    checked_values,
    constant,
    indices,
    program,
    scratch,
    size,
    state,
)
from polydiag.programs.kernels._machine import Machine, Memory
from polydiag.programs.kernels._syntax import FUNCTIONS, Method, methods_of
