"""Estimators and attenuating filters where the dead time is far too long to be states."""

import numpy as np
import pytest

import polydiag
from polydiag import Fault, LinearModel, simulate


def plant(gain=1.0, **more):
    return LinearModel(
        A=[[-0.5, 0], [0.4, -0.3]], Bu=[[gain], [0]], C=np.eye(2), faults="all", noise={"R": 1e-4},
        input_delays=400.2, output_delays=[0, 0], operating_point={"u1": 3, "y2": 5}, **more,
    )  # fmt: skip


@pytest.mark.parametrize("logged", [False, True])
def test_an_estimate_follows_its_fault_by_the_dead_time(logged):
    real = plant(1.04 if logged else 1)
    normal = simulate(real, 4000, dt=0.5) if logged else None
    estimator = polydiag.estimator(plant(), ["f_u1"], dt=0.5, normal=normal, bandwidth=0.2)
    log = simulate(real, 2400, dt=0.5, seed=1, faults={"f_u1": Fault(0.7, start=1000)})
    estimate = estimator.run(log).residuals["f_u1"]
    assert estimator.order < 10 and "'f_u1' 800" in estimator.notes[-1]
    assert abs(estimate[900:1800]).max() < 0.05
    assert estimate[1900:].mean() == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize("options", [{"method": "observer"}, {"attenuate": ["d1"]}])
def test_filters_are_quiet_and_see_a_sensors_fault_at_once(options):
    model = plant(Bd=[[0], [0.01]])
    diagnoser = polydiag.design(model, dt=0.5, evidence=False, **options)
    alarm = diagnoser.run(simulate(model, 3000, dt=0.5, faults={"f_y1": Fault(start=2500)})).alarm
    assert diagnoser.order < 20 and alarm[:2500].mean() < 0.03 and alarm[2502:].all()
