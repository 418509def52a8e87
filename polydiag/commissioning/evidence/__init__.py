"""A bank of Kalman filters for a plant, which ranks faults by the evidence since their onset."""

from polydiag.commissioning.evidence._bank import coverage_of, kalman_diagnoser
from polydiag.commissioning.evidence._thresholds import with_thresholds
