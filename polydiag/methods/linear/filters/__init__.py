"""From relations to stable, tuned filters."""

from polydiag.methods.linear.filters._assembly import (
    assembled,
    goal_for,
    leakage_of,
    linear_filter,
    targets_of,
)
from polydiag.methods.linear.filters._injection import System
from polydiag.methods.linear.filters._innovations import Observers
from polydiag.methods.linear.filters._least_order import Preferences, continuous_filter, time_step
from polydiag.methods.linear.filters._noise import fitted_noise, stated_noise
from polydiag.methods.linear.filters._options import read_horizon, read_loss, read_poles
from polydiag.methods.linear.filters._plan import Target, default_signatures, read_signatures
from polydiag.methods.linear.filters._sources import MOST_PRECISE_STATES, Sources
from polydiag.methods.linear.filters._state_space_bases import basis_of, computed_model
from polydiag.methods.linear.filters._synthesis import Made, Route, Synthesis
from polydiag.methods.linear.filters._tuning import Space, with_poles
