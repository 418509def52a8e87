"""Thresholds from the norms of groups of residuals, which take far less memory than they do."""

from dataclasses import replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning.thresholds._calibration import from_statistics
from polydiag.diagnosis.decision import Cusum, Decision

CROSS_VALIDATION = "blocked cross-validation on a fault-free log"
_LEAST_THRESHOLD = 1.0  # noise-free residuals are scaled to stay far below this


def calibrated_on_norms(
    decision: Decision, norms: Floats, false_alarm: float, basis: str
) -> Decision:
    """`norms` has a column per test, and a row per fault-free sample: NaN where it is missing."""
    found = from_statistics(
        decision, [(np.nan_to_num(norms), ~np.isnan(norms))], false_alarm, basis
    )
    thresholds, drift = found.required_thresholds(), found.drift
    quiet = np.nanmax(norms, axis=0) < 0.1 * _LEAST_THRESHOLD
    if isinstance(decision.rule, Cusum):
        drift = np.where(quiet, _LEAST_THRESHOLD, drift)
    thresholds = np.where(quiet, _LEAST_THRESHOLD, thresholds)
    return replace(found, thresholds=thresholds, drift=drift)
