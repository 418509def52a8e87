"""Users' text to exact numbers and sympy, safely."""

from polydiag.expressions._habits import LOOK_ALIKES
from polydiag.expressions._limits import MAX_ARGUMENTS, checked, power
from polydiag.expressions._numbers import (
    EPSILON,
    Names,
    duration,
    exact_value,
    joint_rounding,
    named_numbers,
    parameter_values,
    real_number,
    rounding_of,
    sample_time,
    seconds,
    table_of,
)
from polydiag.expressions._parser import FUNCTION_NAMES, names_in, parse_equation
from polydiag.expressions._printing import as_text
