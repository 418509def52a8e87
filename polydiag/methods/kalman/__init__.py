"""Extended Kalman filters, with a hypothesis for each fault."""

from polydiag.methods.kalman._design import design_kalman
