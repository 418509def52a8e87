"""Minimal bases in high precision, with a bound on their error."""

from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    PrecisionLost,
    balls,
    bilinear,
    largest,
    matrix,
    orthonormalized,
    product,
    rounded,
    solved,
    value_at,
    zeros,
)
from polydiag.methods.linear.precise._relations import (
    ANY_POINT,
    PreciseSystem,
    Relations,
    coefficients,
    exact_matrix,
    from_exact,
    from_form,
    from_matrix,
    within,
)
from polydiag.methods.linear.precise._sampled_basis import eliminated, reachable
