"""What the fault-free log covered: each signal's range, and how much each switch was on."""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.generators.learnt import DUTY_MEMORY, KnownRanges
from polydiag.methods.learning._columns import MEASURED, NEVER, SWITCH
from polydiag.methods.learning._independence import independent_samples
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._scales import running_mean

_MARGIN = 0.05  # of its range, by which a measurement may pass it and still be familiar


def coverage_of(samples: Samples) -> KnownRanges:
    low, high = np.nanmin(samples.log.values, axis=0), np.nanmax(samples.log.values, axis=0)
    measured = np.maximum(_MARGIN * (high - low), samples.resolution)
    margin = np.where(
        samples.kinds == MEASURED, measured, 1e-3 * (high - low) + 1e-6 * samples.scale
    )
    duties = np.array([*map(_duty_range, samples.log.values.T, samples.kinds)])
    signals = samples.layout.signals
    values = {
        "signal_count": len(signals),
        "middle": (low + high) / 2,
        "reach": (high - low) / 2 + margin,
        "duty_middle": duties[:, 0],
        "duty_reach": duties[:, 1],
    }
    return KnownRanges(signals, signals, values)


def _duty_range(values: Floats, kind: str) -> tuple[float, float]:
    """Its middle and reach. The fewer independent duties a log has, the less of their range."""
    if kind != SWITCH:
        return 0.0, NEVER
    values = values[~np.isnan(values)]
    duty = values.mean() + running_mean(values - values.mean(), DUTY_MEMORY)
    margin = max(_MARGIN, 2 / independent_samples(duty))
    return (duty.min() + duty.max()) / 2, np.ptp(duty) * (0.5 + margin)
