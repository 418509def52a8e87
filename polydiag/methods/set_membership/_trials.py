"""Many short trajectories of an uncertain model at once, for checking and probing a test."""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.generators import SetTest
from polydiag.models import UncertainModel
from polydiag.simulation import Plant

_CHECKED_WINDOWS = 300


class Trials:
    """A trial's corner is a row of signs: the constant variables, then for each sample the varying
    ones and the noise.
    """

    def __init__(self, model: UncertainModel, dt: float, samples: int) -> None:
        self.model, self.samples, self.plant = model, samples, Plant(model, dt)
        self.per_sample = len(model.varying) + len(model.outputs)
        self.width = len(model.constant) + samples * self.per_sample

    def unpack(self, corners: Floats) -> tuple[Floats, Floats]:
        """The plant's matrices and the noise, for each trial and sample."""
        model, shape = self.model, (len(corners), self.samples)
        held, moving = np.split(corners, [len(model.constant)], axis=1)
        varying, noise = np.split(moving.reshape(*shape, -1), [len(model.varying)], axis=2)
        points = np.concatenate([np.repeat(held[:, None], self.samples, axis=1), varying], axis=2)
        systems = self.plant.at(points.reshape(shape[0] * shape[1], len(model.variables)))
        bound = 0.0 if model.noise.bound is None else model.noise.bound
        return systems.reshape(*shape, *systems.shape[1:]), noise * bound

    def outputs(self, systems: Floats, state: Floats, drive: Floats) -> Floats:
        """The outputs without noise. `drive` holds the inputs, disturbances and faults."""
        outputs = []
        for sample in range(self.samples):
            both = np.einsum("nij,nj->ni", systems[:, sample], np.hstack([state, drive[:, sample]]))
            state = both[:, : self.model.states]
            outputs.append(both[:, self.model.states :])
        return np.stack(outputs, axis=1)


def worst_distance(test: SetTest, model: UncertainModel, dt: float, present: list[int]) -> float:
    """The largest distance over corner trajectories of many sizes, with these faults present."""
    rng, count = np.random.default_rng(0), _CHECKED_WINDOWS
    trials, known = Trials(model, dt, test.window), len(model.inputs)
    systems, noise = trials.unpack(rng.choice([-1.0, 1.0], (count, trials.width)))
    sizes = 10 ** rng.uniform(-6, 6, (count, 1))
    active = [1] * (known + len(model.disturbances)) + [
        i in present for i in range(len(model.faults))
    ]
    drive = sizes[:, None] * rng.standard_normal((count, test.window, len(active))) * active
    outputs = trials.outputs(systems, sizes * rng.standard_normal((count, model.states)), drive)
    windows = np.concatenate([outputs + noise, drive[:, :, :known]], axis=2) + test.offset
    return float(test.distances(windows).max())
