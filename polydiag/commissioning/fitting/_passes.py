"""A filter's run over a log, read as arrays: the likelihood, and what would raise it."""

import weakref
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning.fitting._forward import BilinearForward, ProgramForward
from polydiag.commissioning.fitting._smoother import Again, Backward
from polydiag.commissioning.plants import Plant, Settings, kernel_values, read_late
from polydiag.diagnosis.kalman import EASED_SAMPLES
from polydiag.programs.kernels import Machine, checked_values

_FAILURE = 25.0  # the cost of an output that could not be predicted


def _run(kernel: Any, values: dict[str, Any], signals: list[Floats], results: Floats) -> Floats:
    """The signals stand side by side."""
    own = {key: value for key, value in values.items() if key in kernel.fields()}
    own["signal_count"] = sum(part.shape[1] for part in signals)
    machine = Machine(kernel, checked_values(kernel, own | {"result_count": results.shape[1]}))
    machine.wired(machine.start(), signals, [results])()
    return results


def _reused(spare: list[Floats], rows: int, width: int) -> Floats:
    """An empty table, whose memory goes to `spare` after it: fresh pages cost as much as a run."""
    room = spare.pop() if spare else np.empty(0)
    room = room if len(room) >= rows * width else np.empty(2 * rows * width)  # unused is free
    table = np.frombuffer(room.data, count=rows * width)  # every view of it keeps it alive
    weakref.finalize(table, spare.append, room)
    return table.reshape(rows, width)


@dataclass(frozen=True, eq=False)
class Pass:
    """A run over `rows`. `steps` gives the change in each parameter that its slope is per.

    What is known only in hindsight needs a run that is `recorded`, which takes much memory.
    """

    plant: Plant
    settings: Settings
    rows: Floats
    steps: Floats | None = None
    recorded: bool = False
    spare: list[Floats] = field(default_factory=list)

    @cached_property
    def _values(self) -> dict[str, Any]:
        plant, fitting = self.plant, self.steps is not None
        poles = len(self.settings.poles) * fitting
        extra = 2 * poles + len(plant.states) * fitting
        causes = np.r_[np.arange(len(plant.parameters) * fitting), np.full(extra, -1)]
        units = np.r_[self.steps if self.steps is not None else [], np.ones(extra)]
        values = kernel_values(plant, self.settings, [], causes, units)
        order = len(values["keep"])
        return values | {"poles": poles, "order": order, "kept": order * self.recorded}

    @cached_property
    def _forward(self) -> Floats:
        values, order, kept = self._values, self._values["order"], self._values["kept"]
        per_output = 3 + 2 * kept + values["causes"]
        length = 1 + values["states"] * (kept + 1) + values["outputs"] * per_output + order
        kernel = BilinearForward if self.plant.is_linear else ProgramForward
        results = _reused(self.spare if self.recorded else [], len(self.rows), length)
        _run(kernel, values, [np.asarray(self.rows, float)], results)
        results[results[:, 0] < 0, 1:] = 0
        return results

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        """By sample and state, by sample and output, and the estimates."""
        order, count, n = len(self._values["keep"]), len(self.rows), len(self.plant.states)
        width = self._values["kept"] + 1
        _, changes, outputs, z = np.split(self._forward, [1, 1 + n * width, -order], axis=1)
        return (
            changes.reshape(count, n, width),
            outputs.reshape(count, len(self.plant.outputs), -1),
            z,
        )

    @property
    def is_made(self) -> bool:
        return "_forward" in vars(self)

    def release(self) -> None:
        """Give up the record, for another run to use. It is made again if it is asked for."""
        for name in ("_forward", "_parts", "_backward"):
            vars(self).pop(name, None)

    @property
    def filling(self) -> int:
        """The rows that fill the buffers for dead time, before the filter starts."""
        return self._values["depth"] - 1

    @property
    def age(self) -> Floats:
        """The samples since the filter started; -1 where it failed."""
        return self._forward[:, 0]

    @cached_property
    def settled(self) -> np.ndarray:
        """By sample and output: whether there is a prediction error at full weight."""
        return (self.age >= EASED_SAMPLES)[:, None] & (self._parts[1][:, :, 2] > 0)

    @property
    def surprises(self) -> Floats:
        return self._parts[1][:, :, 1]

    @property
    def slopes(self) -> Floats:
        """Of the surprises, less, by each cause of `Forward`."""
        return self._parts[1][:, :, 3 + 2 * self._values["kept"] :]

    @cached_property
    def squares(self) -> Floats:
        """Half of each sample's squared surprises."""
        present = np.isfinite(self.rows[:, : len(self.plant.outputs)]).sum(axis=1)
        return (self.surprises**2).sum(axis=1) / 2 + _FAILURE * present * (self.age < 0)

    @cached_property
    def costs(self) -> Floats:
        """Each sample's negative log-likelihood, but for a constant."""
        inverse = self._parts[1][:, :, 2]
        return self.squares - np.log(np.where(inverse > 0, inverse, 1.0)).sum(axis=1)

    @property
    def predicted(self) -> Floats:
        m, s = len(self.plant.outputs), self.settings
        outputs = s.signal_centre[:m] + s.signal_unit[:m] * self._parts[1][:, :, 0]
        found = np.where(self.settled.any(axis=1, keepdims=True), outputs, np.nan)
        return read_late(found, -self._values["lag"][:m])

    def _hidden(self, table: Floats) -> Floats:
        first, nd, n = (
            2 + len(self.plant.inputs),
            len(self.plant.disturbances),
            len(self.plant.states),
        )
        return np.hstack([table[:, first : first + nd], table[:, table.shape[1] - n :]])

    @property
    def hidden(self) -> Floats:
        """The estimated disturbances and states."""
        return self.settings.hidden_centre + self.settings.hidden_unit * self._hidden(
            self._parts[2]
        )

    @cached_property
    def _smoothed(self) -> dict[str, Any]:
        """Known inputs keep nothing of their past, and gain no noise."""
        moves = np.arange(self._values["order"]) >= 2 + len(self.plant.inputs)
        return self._values | {key: self._values[key] * moves for key in ("keep", "spread")}

    @cached_property
    def _backward(self) -> list[Floats]:
        m, order = len(self.plant.outputs), self._values["order"]
        assert self.recorded
        results = np.empty((len(self.rows), 2 * (m + order + 1)))
        _run(Backward, self._smoothed, [self._forward[::-1]], results[::-1])
        return np.split(results, np.cumsum([m, m, order, order]), axis=1)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """Where each of `Variances` stands among the kinds of noise of `Again`."""
        m, order, nd = len(self.plant.outputs), self._values["order"], len(self.plant.disturbances)
        first = m + 2 + len(self.plant.inputs)
        return np.r_[
            :m, first + nd : first + nd + m, first : first + nd, first + nd + m : m + order + 2
        ]

    def variance_terms(self) -> tuple[Floats, Floats]:
        """(a, b), such that the log-likelihood changes with each log-variance by (a - b) / 2."""
        values, counted = self._values, self.age >= EASED_SAMPLES
        u, D, r, N, sources = (part[counted] for part in self._backward)
        steps = (values["share"] * self._parts[0][counted, :, -1]) ** 2

        def terms(sensors: Floats, entries: Floats, model: Floats) -> Floats:
            share = np.sum(steps * entries[:, values["order"] - values["states"] :])
            white, spread = sensors.sum(axis=0) * values["noise"] ** 2, values["spread"] ** 2
            return np.r_[white, entries.sum(axis=0) * spread, share, model.sum()][self._kinds]

        return terms(u**2, r**2, sources[:, 0]), terms(D, N, sources[:, 1])

    def variance_information(self) -> Floats:
        """The log-likelihood's curvature by relative changes in the variances."""
        m, counted = len(self.plant.outputs), self.age[:, None] >= EASED_SAMPLES
        kinds = m + self._values["order"] + 2
        rows = [self._forward, *(part * counted for part in self._backward[:3])]
        w = _run(Again, self._smoothed, rows, np.empty((len(counted), m * kinds))).reshape(
            -1, kinds
        )
        return (w.T @ w / 2)[np.ix_(self._kinds, self._kinds)]

    def first_states(self) -> tuple[Floats, Floats]:
        """In hindsight, the first states and their errors, if they started uncorrelated."""
        nd, s = len(self.plant.disturbances), self.settings
        first = min(self.filling, len(self.rows) - 1)
        r, N = (self._hidden(part[first:])[0, nd:] for part in self._backward[2:4])
        P, unit = self._parts[0][first, :, 0], s.hidden_unit[nd:]
        return s.hidden_centre[nd:] + unit * P * r, unit * np.sqrt(np.maximum(P - P * N * P, 0))
