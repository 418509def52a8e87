"""Linear models."""

from polydiag.models.linear._hold import held
from polydiag.models.linear._in_matrices import MatrixModel
from polydiag.models.linear._lagged import LaggedForm, Tap, TooManyDelayStates, with_delay_states
from polydiag.models.linear._layout import STATE_SPACE, Layout, lay_out
from polydiag.models.linear._model import LinearModel
from polydiag.models.linear._other_libraries import is_system
from polydiag.models.linear._remarks import entering_nowhere, looking_continuous
from polydiag.models.linear._sampling import (
    ExplicitForm,
    explicit_form,
    lagged_form,
    sampled_form,
    source_count,
    stacked_inputs,
)
