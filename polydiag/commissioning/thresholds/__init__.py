"""Thresholds that give the false-alarm rate asked for, from logs or from a model's noise."""

from polydiag.commissioning.thresholds._events import NOISE_BASIS
from polydiag.commissioning.thresholds._for_evidence import for_evidence
from polydiag.commissioning.thresholds._from_log import (
    CROSS_VALIDATION,
    calibrated,
    calibrated_on_norms,
    cross_validated,
    recalibrated,
)
from polydiag.commissioning.thresholds._from_noise import from_noise
from polydiag.commissioning.thresholds._levels import Run, require_enough, upper_quantile
from polydiag.commissioning.thresholds._rate import Rate, checked_rate, is_per_time, sample_time
from polydiag.commissioning.thresholds._slow_noise import SlowNoise, uncertainty, wandering
from polydiag.commissioning.thresholds._widening import with_coverage
