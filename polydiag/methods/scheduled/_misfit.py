"""The same filters with nothing scheduled, as measures of how well whole models fit."""

from collections.abc import Mapping

import numpy as np

from polydiag.diagnosis.decision import Decision, one_test_each
from polydiag.diagnosis.generators import Misfit
from polydiag.methods.linear.filters import LinearDesign, Target
from polydiag.methods.scheduled._filters import scheduled_filters
from polydiag.methods.scheduled._noise import sensor_noise, with_thresholds
from polydiag.methods.scheduled._schedule import Schedule


def misfits(designs: Mapping[str, LinearDesign]) -> tuple[list[Misfit], Decision, np.ndarray]:
    """A residual for each model, and a test on that of the last, which is the fault-free one.

    A model that states no noise takes that of the last one's sensors. Last comes the mean
    logarithm of each model's sensor variances.
    """
    plans = {name: Schedule(design.in_doubles, {}, {}) for name, design in designs.items()}
    name, healthy = list(designs.items())[-1]
    common, found, loudness = sensor_noise(plans[name], healthy)[0], [], []
    for name, design in designs.items():
        order = [healthy.model.outputs.index(output) for output in design.model.outputs]
        own = design.noise.is_real
        R = sensor_noise(plans[name], design)[0] if own else common[np.ix_(order, order)]
        loudness.append(np.linalg.slogdet(R)[1] / len(R))
        detector = Target(frozenset(), frozenset(), ())
        filters = scheduled_filters(plans[name], [detector], design.dt, R)
        values = {**filters.values, "result_count": 1, "relations": len(design.verdicts.degrees())}
        found.append(Misfit(filters.signals, (name,), values, filters.states + 1))
    test = Decision(one_test_each([name]), np.zeros((1, 0), bool), rule=healthy.request.rule)
    return found, with_thresholds(test, plans[name], found[-1], healthy.request), np.array(loudness)
