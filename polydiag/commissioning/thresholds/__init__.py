"""Thresholds that give the false-alarm rate asked for."""

from polydiag.commissioning.thresholds._calibration import (
    Run,
    calibrated,
    cross_validated,
    gaussian_thresholds,
    recalibrated,
    upper_quantile,
)
from polydiag.commissioning.thresholds._norms import CROSS_VALIDATION, calibrated_on_norms
from polydiag.commissioning.thresholds._rate import Rate, checked_rate, is_per_time
