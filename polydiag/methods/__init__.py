"""A folder for each name that `design` takes, and `linear` for what the linear ones share."""

from polydiag.methods._design import (
    METHODS,
    analyze,
    design,
    design_function,
    estimator,
    method_name,
)
