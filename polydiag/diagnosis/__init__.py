"""What runs: `Diagnoser`, `Monitor` and `Result`."""

from polydiag.diagnosis._diagnoser import Diagnoser, require_diagnoser
from polydiag.diagnosis._events import Event, EventRule, Events, Notice, event_starts
from polydiag.diagnosis._monitor import Monitor
from polydiag.diagnosis._result import UNKNOWN, Result, finding
