"""From relations to stable, tuned filters."""

from polydiag.methods.linear.filters._design import LinearDesign
from polydiag.methods.linear.filters._injection import System
from polydiag.methods.linear.filters._innovations import output_errors
from polydiag.methods.linear.filters._least_order import Poles, Preferences, time_step
from polydiag.methods.linear.filters._plan import NothingToSee, Target, default_signatures
from polydiag.methods.linear.filters._riccati import best_estimate
from polydiag.methods.linear.filters._roles import (
    read_attenuated,
    with_faults_mixed,
    with_sensor_faults,
)
from polydiag.methods.linear.filters._sources import MOST_PRECISE_STATES
from polydiag.methods.linear.filters._state_space_bases import computed_model
from polydiag.methods.linear.filters._synthesis import Made, Route, Synthesis
from polydiag.methods.linear.filters._tuning import with_poles
