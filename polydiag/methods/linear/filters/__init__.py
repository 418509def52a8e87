"""From relations to stable, tuned filters."""

from polydiag.methods.linear.filters._design import LinearDesign
from polydiag.methods.linear.filters._injection import System
from polydiag.methods.linear.filters._innovations import output_errors
from polydiag.methods.linear.filters._least_order import Poles, Preferences, time_step
from polydiag.methods.linear.filters._plan import Target, default_signatures
from polydiag.methods.linear.filters._sources import MOST_PRECISE_STATES
from polydiag.methods.linear.filters._state_space_bases import computed_model
from polydiag.methods.linear.filters._synthesis import Made, Route, Synthesis
from polydiag.methods.linear.filters._tuning import with_poles
