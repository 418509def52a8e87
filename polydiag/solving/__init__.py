"""From equations to programs."""

from polydiag.solving._atoms import Call, SignedPower
from polydiag.solving._frame import Frame
from polydiag.solving._intervals import EVERYTHING
from polydiag.solving._lowering import Lowering
from polydiag.solving._plan import Plan, make_plan
from polydiag.solving._slopes import differentiate
from polydiag.solving._steps import Step, Unsolvable, needed_steps
from polydiag.solving._system import DEFAULT_TIME_LIMIT, System
