"""Minimal bases in high precision, with a bound on their error, and the filters that they make."""

from polydiag.methods.linear.precise._ball_arithmetic import (
    PrecisionLost,
    balls,
    precision,
    product,
)
from polydiag.methods.linear.precise._orthonormal import output_normal
from polydiag.methods.linear.precise._relations import Relations
from polydiag.methods.linear.precise._sampled_basis import left_null, reachable
from polydiag.methods.linear.precise._space import Frame, Row, Space
from polydiag.methods.linear.precise._system import PreciseSystem
