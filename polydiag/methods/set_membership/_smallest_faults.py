"""The smallest fault that a set-membership diagnoser sees whatever the uncertainty does.

the least f such that the distance (19) of Ploix and Adrot is positive at every corner tried.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.fields import whole_number
from polydiag._support.progress import progress
from polydiag.diagnosis import Diagnoser, require_diagnoser
from polydiag.diagnosis.generators import SetTest
from polydiag.expressions import named_numbers
from polydiag.methods.set_membership._relations import as_uncertain
from polydiag.methods.set_membership._trials import Trials
from polydiag.models import UncertainModel, step_for

_RANGE = 1e-12, 1e6  # of the fault's effect, against the signals' own size
_TOLERANCE = 1.002
_ROUNDS, _CLIMBERS = 25, 4
_SWING_DIGITS = 6
_FIRST_BATCH, _BATCH = 100, 2000


def smallest_faults(
    model: Any,
    diagnoser: Diagnoser,
    *,
    inputs: Mapping[str, float] | None = None,
    trials: int = 20_000,
) -> pd.DataFrame:
    """Estimate, for each fault, the size from which it is sure to be seen at an operating point.

    The plant has settled at any corner of the box, and may have spent up to 63 samples at another.
    Then its variables and noise jump among the corners so as to hide the fault. They are drawn at
    random, and the worst draws are made worse one sign at a time. That is a search and not a
    proof, so the true size can be somewhat larger.

    Parameters
    ----------
    model : UncertainModel
        One that names no faults is given an offset ``f_<name>`` on each input and output.
    diagnoser : Diagnoser
        From the method ``"set_membership"``.
    inputs : mapping, optional
        Constant inputs and disturbances; by default the model's operating point.
    trials : int
        How many random draws start the search.

    Returns
    -------
    DataFrame
        A row per fault, for the harder of its two signs. A step of size ``onset`` alarms before
        its start has left the window. A constant fault of size ``lasting`` alarms at every sample
        once the plant has settled. Infinity says that no size is enough.
    """
    model = as_uncertain(model)
    require_diagnoser(diagnoser)
    tests = [test for test in diagnoser.generators if isinstance(test, SetTest)]
    if not tests or diagnoser.signals != (*model.outputs, *model.inputs):
        raise PolydiagError(f"This needs a set_membership diagnoser designed for {model.name!r}.")
    model = model if model.faults else model.replace(faults="all")
    names = (*model.inputs, *model.disturbances)
    require_known(inputs or {}, names, "name in inputs:")
    point = model.operating_point | named_numbers(inputs, names, "inputs")
    drive = np.array([point[name] - model.operating_point[name] for name in names])
    search = _Search(model, tests, step_for(model, diagnoser.dt), drive)
    count, sizes = whole_number(trials, 1, 10**7, "trials"), []
    with progress("Hiding faults", len(model.faults)) as advance:
        for fault in range(len(model.faults)):
            sizes.append([search.smallest(fault, lasting, count) for lasting in (False, True)])
            advance()
    return pd.DataFrame(sizes, pd.Index(model.faults, name="fault"), ["onset", "lasting"])


class _Search:
    """A draw holds a trial's corner, two earlier ones, the time at the second, and a sign."""

    def __init__(
        self, model: UncertainModel, tests: list[SetTest], dt: float, drive: Floats
    ) -> None:
        self.model, self.tests, self.drive = model, tests, drive
        self.before = max(test.startup for test in tests)
        self.digits = _SWING_DIGITS if model.varying else 0
        self.trials = {
            False: Trials(model, dt, 2 * self.before + 1),
            True: Trials(model, dt, self.before + 1),
        }

    def smallest(self, fault: int, lasting: bool, count: int) -> float:
        width = self.trials[lasting].width + 2 * len(self.model.varying) + self.digits + 1
        rng = np.random.default_rng(0)
        draws, sizes = np.zeros((0, width)), np.zeros(0)
        for batch in np.diff([0, *range(_FIRST_BATCH, count, _BATCH), count]):
            fresh = rng.choice([-1.0, 1.0], (batch, width))
            if len(sizes):  # only the draws that beat the worst so far are worth a bisection
                healthy, response = self._signals(fresh, fault, lasting)
                fresh = fresh[~self._seen(healthy + sizes[0] * response)]
            if len(fresh):
                draws, sizes = np.r_[draws, fresh], np.r_[sizes, self._sizes(fresh, fault, lasting)]
                worst = np.argsort(-sizes)[:_CLIMBERS]
                draws, sizes = draws[worst], sizes[worst]
            if np.isinf(sizes[0]):
                return np.inf
        flips = 1 - 2 * np.eye(width)
        for _ in range(_ROUNDS):
            if np.isinf(sizes).any():
                break
            neighbours = draws[:, None] * flips
            found = self._sizes(neighbours.reshape(-1, width), fault, lasting).reshape(-1, width)
            better = np.flatnonzero(found.max(axis=1) > sizes * _TOLERANCE)
            if not better.size:
                break
            chosen = found[better].argmax(axis=1)
            draws[better], sizes[better] = neighbours[better, chosen], found[better, chosen]
        return float(sizes.max())

    def _sizes(self, draws: Floats, fault: int, lasting: bool) -> Floats:
        """For each draw, the size at which alarms begin, by bisection."""
        healthy, response = self._signals(draws, fault, lasting)
        unit = (np.abs(healthy).max() or 1.0) / (np.abs(response).max() or 1.0)
        low, high = (np.full(len(draws), unit * factor) for factor in _RANGE)
        hidden = ~self._seen(healthy + high[:, None, None] * response)
        while not hidden.any() and high[0] > _TOLERANCE * low[0]:
            middle = np.sqrt(low * high)
            seen = self._seen(healthy + middle[:, None, None] * response)
            low, high = np.where(seen, low, middle), np.where(seen, middle, high)
        return np.where(hidden, np.inf, high)

    def _seen(self, signals: Floats) -> Flags:
        seen = np.zeros(len(signals), dtype=bool)
        for test in self.tests:
            for end in range(self.before + 1, signals.shape[1] + 1):
                if (rows := np.flatnonzero(~seen)).size:
                    seen[rows] = (
                        test.distances(signals[rows, end - test.window : end] + test.offset) > 0
                    )
        return seen

    def _signals(self, draws: Floats, fault: int, lasting: bool) -> tuple[Floats, Floats]:
        """The fault-free signals about the operating point, and what a unit fault adds."""
        model, trials = self.model, self.trials[lasting]
        systems, noise = trials.unpack(draws[:, : trials.width])
        first, second, digits = np.split(
            draws[:, trials.width : -1], len(model.varying) * np.array([1, 2]), axis=1
        )
        settled, passing = (
            trials.plant.at(np.hstack([draws[:, : len(model.constant)], corner]))[:, : model.states]
            for corner in (first, second)
        )
        steady = np.zeros((len(draws), trials.samples, len(self.drive) + len(model.faults)))
        faulty = steady.copy()
        steady[:, :, : len(self.drive)] = self.drive
        faulty[:, 0 if lasting else self.before :, len(self.drive) + fault] = draws[:, -1:]
        starts = (
            _swung(_rest(settled, drive), passing, drive, digits > 0)
            for drive in (steady[:, 0], faulty[:, 0] * lasting)
        )
        healthy, response = map(trials.outputs, (systems, systems), starts, (steady, faulty))
        known = steady[:, :, : len(model.inputs)]
        return np.dstack([healthy + noise, known]), np.dstack([response, 0 * known])


def _rest(systems: Floats, drive: Floats) -> Floats:
    """The equilibrium. Where an integrator leaves none, the state that moves least."""
    A, B = np.split(systems, [systems.shape[1]], axis=2)
    return (np.linalg.pinv(np.eye(A.shape[1]) - A, 1e-12) @ B @ drive[:, :, None])[:, :, 0]


def _swung(state: Floats, systems: Floats, drive: Floats, digits: Flags) -> Floats:
    """The state after a time, given in binary, at another corner. It can overshoot every rest."""
    A, B = np.split(systems, [systems.shape[1]], axis=2)
    stable = np.abs(np.linalg.eigvals(A)).max(axis=1, initial=0) < 1 - 1e-9
    A, push, x = A * stable[:, None, None], B @ drive[:, :, None], state[:, :, None]
    for digit in digits.T:
        x = np.where((digit & stable)[:, None, None], A @ x + push, x)
        A, push = A @ A, A @ push + push
    return x[:, :, 0]
