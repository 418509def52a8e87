"""A model as Kalman filters see it: a sampled plant with parameters, and the noise on it."""

from polydiag.commissioning.plants._choice import plant_of
from polydiag.commissioning.plants._dead_time import (
    delays_by_name,
    lags_to_meet,
    made_later,
    read_late,
    shifted,
    without_delays,
)
from polydiag.commissioning.plants._plant import Plant, Unsuited, roughness
from polydiag.commissioning.plants._probe import Probe
from polydiag.commissioning.plants._settings import Settings, Variances, kernel_values
from polydiag.commissioning.plants._starting import first_settings, unsure_settings
