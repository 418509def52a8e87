"""Where independent tasks run."""

from polydiag.service.executors._choice import ThisProcess, executor_for
from polydiag.service.executors._gathering import outcomes_of
