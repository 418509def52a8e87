"""Linear models."""

from polydiag.models.linear._foreign import is_system
from polydiag.models.linear._layout import STATE_SPACE, Layout, lay_out
from polydiag.models.linear._model import LinearModel
from polydiag.models.linear._sampling import (
    ExplicitForm,
    explicit_form,
    held,
    sampled_form,
    stacked_inputs,
)
