"""Fault campaigns, and the comparison of methods."""

from polydiag.evaluation._compare import compare, plan_trials, score
from polydiag.evaluation._plant import Plant
