"""Linear designs for a model with dead time."""

from polydiag.methods.dead_time._design import with_dead_time
