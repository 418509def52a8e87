"""From a model and a scenario to a log."""

from polydiag.simulation._fault import Fault
from polydiag.simulation._regulator import stabilizing_gain
from polydiag.simulation._simulate import DEFAULT_SAMPLES, simulate
from polydiag.simulation._uncertain import Plant
from polydiag.simulation.equations import plant_plan
from polydiag.simulation.linearization import linearize
