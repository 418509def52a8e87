"""What a plant is: data, names and validation."""

from polydiag.models._immutable import checked_step
from polydiag.models._keywords import key_remedy, meant_key
from polydiag.models._kinds import as_model, is_static, kind_of, step_for
from polydiag.models._matrix import Matrix, read_matrix, side_by_side
from polydiag.models._noise import Noise
from polydiag.models.equations import (
    EquationModel,
    ExternalFunction,
    by_kind,
    der,
    linear_keywords,
    peel,
)
from polydiag.models.linear import (
    STATE_SPACE,
    ExplicitForm,
    LaggedForm,
    LinearModel,
    Tap,
    TooManyDelayStates,
    explicit_form,
    held,
    is_system,
    lagged_form,
    sampled_form,
    source_count,
    stacked_inputs,
    with_delay_states,
)
from polydiag.models.uncertain import UncertainModel, with_bounded_noise
