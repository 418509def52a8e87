"""Each fault's simulated effect added to the user's own log, and what a monitor makes of it."""

from polydiag.commissioning.rehearsal._advice import ENOUGH, shortfalls
from polydiag.commissioning.rehearsal._trials import Outcome, Stage
