"""The parts of a diagnoser as kernels, a sample at a time, which is how exported code runs them."""

from polydiag.codegen.runtime._decision import decision_unit
from polydiag.codegen.runtime._generators import generator_unit
