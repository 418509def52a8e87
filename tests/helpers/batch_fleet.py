"""A small diagnoser and logs for it. Worker processes can import this module."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import polydiag
from polydiag.diagnosis._diagnoser import Diagnoser

MODEL = {"A": [[0.5]], "Bu": [[1]], "C": [[1], [2], [-1]], "dt": 0.1, "noise": {"R": 1e-4}}


@cache
def model():
    return polydiag.LinearModel(**MODEL, faults="sensors")


@cache
def diagnoser(false_alarm=0.05):
    return polydiag.design(model(), "parity_space", false_alarm=false_alarm)


def log(seed, samples=300):
    fault = polydiag.Fault(1.0, start=samples // 3, stop=2 * samples // 3)
    return polydiag.simulate(model(), samples, faults={f"f_y{seed % 3 + 1}": fault}, seed=seed)


def fleet(folder, count=3):
    return [polydiag.write_log(log(k), Path(folder) / f"log{k}.csv") for k in range(count)]


class _FatalMonitor:
    def __init__(self, monitor):
        self.diagnoser, self._monitor = monitor.diagnoser, monitor

    def run(self, chunk):
        if np.any(chunk["u1"] == 666):
            os._exit(9)
        return self._monitor.run(chunk)


class Fatal(Diagnoser):
    """Ends its process on a log whose input is 666, as the out-of-memory killer might."""

    def stream(self):
        return _FatalMonitor(super().stream())
