"""A `LinearModel` as one sampled matrix, and how that changes with each parameter.

    [y - y0; x(k+1) - x] = M(p) [x; u - u0; d; f; change of u; 1]
    M(p) = M + sum of dM/dp (p - p0)

The slopes dM/dp are differences. A descriptor or transfer model may get another basis for its
states when a parameter moves, so each moved one is turned back to the basis of the first.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats, Indices
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError, collecting
from polydiag._support.names import numbered
from polydiag.commissioning.plants._dead_time import (
    Shifted,
    lateness_from,
    made_later,
    sets_dead_time,
    shifted,
    without_delays,
)
from polydiag.commissioning.plants._linear_parameters import Entries, named_parameters, with_factors
from polydiag.commissioning.plants._plant import Parameter, Plant, Wiring, sensor_noise
from polydiag.models import LinearModel, held

MOST_STATES = 100
_MOST_SLOPES = 200_000  # entries of all the dM/dp together
_WORTH_A_STATE = 0.03  # of a sample: any fraction in a dead time costs other methods a state
_LITTLE = 0.01  # of a parameter that may set a dead time
_NUDGE, _NEAR = 1e-5, 0.05  # of a parameter's doubt


class LinearPlant(Plant):
    is_linear = True

    def __init__(
        self, model: LinearModel, dt: float, rows: Floats | None, adjustable: bool
    ) -> None:
        super().__init__(model, dt)
        self._first = _sampled(model, dt)
        (A, B, _, _), self.dead_times, _ = self._first
        self.states, self.disturbances = numbered("x", len(A)), model.disturbances
        own = model.transfer is None and not model.has_delays and not model.is_descriptor
        self.has_models_states = own and len(A) == model.states
        self.start = np.zeros(len(self.disturbances) + len(A))
        self.ranges = np.outer([-np.inf, np.inf], np.ones(len(A)))
        causes = len(self.inputs) + len(self.disturbances) + len(self.faults)
        noise = model.noise
        self.noise_paths = (
            B[:, causes:].T if noise.Q is None else (B[:, causes:] @ square_root(noise.Q)).T
        )
        self._point = np.array([model.operating_point[name] for name in self.signals])
        self._entries: Entries | None = None
        named, self._form = named_parameters(model) if adjustable else [], model
        self.parameters = [p for p in named if not sets_dead_time(model, _moved_a_little(p))]
        if adjustable and not self.parameters and model.has_delays and model.transfer:
            self._form = with_factors(model)
            self.parameters = [p for p in named_parameters(self._form) if p not in named]
        elif adjustable and not self.parameters:
            self._entries = Entries(model)
            self.parameters = self._entries.parameters
        if len(self.parameters) * len(A) * (len(A) + causes) > _MOST_SLOPES:
            self.notes.append(
                f"Its {len(self.parameters):,} values are too many to fit, so they stand."
            )
            self.parameters, self._entries = [], None
        self._physical = len(self.parameters)
        self._delaying = self._delaying_parameters([p for p in named if p not in self.parameters])
        self.parameters = [*self.parameters, *self._delaying]
        if adjustable and rows is not None:
            self.parameters += self._operating_point(rows, A)
            self.parameters += self.gains_and_timings(self._with_timing())
        self._system = lru_cache(maxsize=self._physical + 8)(self._system_at)
        self._sloped: tuple[Floats, list[list[Floats]]] = self.nominal, []

    def _delaying_parameters(self, parameters: list[Parameter]) -> dict[Parameter, Floats]:
        """Those that set only dead times, with the slope of `lateness` by each."""
        found = {p: lateness_from(self.model, _moved_a_little(p), self.dt) for p in parameters}
        return {p: x / (_LITTLE * p.value) for p, x in found.items() if x is not None}

    def _with_timing(self) -> dict[str, float]:
        """Where a parameter sets a signal's dead time, its timing need not."""
        model = self.model
        if not model.has_delays:
            return dict.fromkeys(self.inputs if model.dt is None and self.states else (), 0.0)
        longest = 0.0 if self._delaying else float(model.delays.longest) / self.dt
        # All outputs later is all inputs earlier, so the earliest output keeps its time.
        late = self.dead_times[: len(self.outputs)]
        outputs = [y for i, y in enumerate(self.outputs) if late[i] > 0 and i != late.argmin()]
        return dict.fromkeys((*outputs, *self.inputs), longest)

    def lateness(self, values: Floats) -> Floats:
        moves = zip(self._delaying.items(), values[self._physical :], strict=False)
        return super().lateness(values) + sum(slope * (x - p.value) for (p, slope), x in moves)

    def _operating_point(self, rows: Floats, A: Floats) -> list[Parameter]:
        """Each output's level; and each input's, where the plant integrates and so can tell."""
        count, mean, spread = len(self.outputs), np.nanmean(rows, axis=0), np.nanstd(rows, axis=0)
        if not self._point.any() and (np.abs(mean) > spread)[count:].any():
            self._point, self.has_nominal_point = mean, False
        doubts = 3 * (np.abs(mean - self._point) + spread)
        doubts[:count] += 10 * sensor_noise(self.model, rows)
        integrates = (np.abs(np.linalg.eigvals(A) - 1) < 1 / len(rows)).any()
        return [
            Parameter(f"operating point of {name}", "operating point", level, doubt or 1.0)
            for name, level, doubt in zip(self.signals, self._point, doubts, strict=True)
        ][: None if integrates else count]

    def _levels(self, values: Floats) -> Floats:
        levels = values[self.of_kind("operating point")]
        return np.concatenate([levels, self._point[len(levels) :]])

    def _moved(self, physical: Floats) -> LinearModel:
        entries = self._physical * bool(self._entries)
        named = zip(self.parameters[entries:], physical[entries:].tolist(), strict=False)
        changes = {parameter.name: value for parameter, value in named}
        model = self._form.substitute(changes) if changes else self._form
        return self._entries.model_at(physical[:entries], model) if self._entries else model

    def _plain_system(self, physical: Floats) -> tuple[Floats, ...]:
        assert self._entries
        A, B, C, D = self._entries.matrices(physical)
        return (A, B, C, D) if self.model.dt else (*held(A, B, self.dt), C, D)

    @cached_property
    def _is_plain(self) -> bool:
        """Whether the entries are the system, as they are if dead time only shifts signals."""
        if not self._entries or self.model.is_descriptor:
            return False
        own = self._plain_system(self.nominal[: self._physical])
        return self._entries.is_plain or all(
            x.shape == y.shape and np.allclose(x, y, 1e-9, 0)
            for x, y in zip(own, self._first.system, strict=True)
        )

    def _system_at(self, values: tuple[float, ...]) -> tuple[Floats, ...]:
        model, physical = self.model, np.array(values)
        if self._is_plain:
            return self._plain_system(physical)
        system = _sampled(self._moved(physical) if len(physical) else model, self.dt).system
        if len(system[0]) != len(self.states):
            raise PolydiagError(f"The order of {model.name!r} changes with its parameters.")
        return system if self.has_models_states else _in_basis_of(self._first, system)

    def _matrix(self, system: Sequence[Floats], values: Floats, whole: Indices) -> Floats:
        """M, with a column for each argument after the parameters, and one for the 1."""
        A, B, C, D = system
        m, n, known = len(C), len(A), len(self.inputs)
        gains, levels = values[self.of_kind("gain")], self._levels(values)
        showing, acting = np.split(self.lateness(values) - whole, [m])
        drive, states, late = (
            np.vstack([direct - showing[:, None] * (C @ change), change])
            for direct, change in ((D, B), (C, A - np.eye(n)), (0, B[:, :known] * acting))
        )
        u, d, f, _ = np.split(
            drive, np.cumsum([known, len(self.disturbances), len(self.faults)]), axis=1
        )
        M = np.column_stack([u, d, np.zeros((m + n, m)), states, f, late, -u @ levels[m:]])
        M[:m] *= gains[:, None] if len(gains) else 1
        M[:m, -1] += levels[:m]
        M[:m, known + d.shape[1] :][:, :m] = np.eye(m)
        return M

    def _system_with_slopes(self, physical: Floats) -> list[list[Floats]]:
        """The system, and then its slope by each of these parameters.

        A symbolic model is slow to evaluate, so the slopes are kept while it moves but little.
        """
        at, systems = self._sloped
        scales = self.doubts(physical)
        if not systems or (np.abs(physical - at) > _NEAR * scales).any():
            system, steps = self._system(tuple(physical)), _NUDGE * scales
            moved = (self._system(tuple(physical + step)) for step in np.diag(steps))
            systems = [
                [(x - y) / step for x, y in zip(own, system, strict=True)]
                for own, step in zip(moved, steps, strict=True)
            ]
            self._sloped = physical.copy(), systems
        return [list(self._system(tuple(physical))), *systems]

    def _with_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        system, *turns = self._system_with_slopes(values[: self._physical])
        whole, slopes = self.whole_lateness(values), []
        M = self._matrix(system, values, whole)
        for index, step in enumerate(_NUDGE * self.doubts(values)):
            moved, own = values + step * (np.arange(len(values)) == index), system
            if index < self._physical:
                own = [x + step * slope for x, slope in zip(system, turns[index], strict=True)]
            slopes.append((self._matrix(own, moved, whole) - M) / step)
        return M, np.reshape(slopes, (-1, *M.shape))

    def kernel_values(self, wiring: Wiring) -> dict[str, Any]:
        count, m = len(self.parameters), len(self.outputs)
        M, slopes = self._with_slopes(wiring.origin[:count])
        moving = np.flatnonzero(wiring.scale[:count])
        layers = np.concatenate([M[None], slopes[moving] * wiring.scale[moving, None, None]])
        constant = layers @ np.append(wiring.origin[count:], 1)
        constant[0, :m] -= wiring.output_centre
        layers = np.dstack([layers[:, :, :-1] * wiring.scale[count:], constant])
        layers /= np.concatenate([wiring.output_unit, wiring.scale[self.span("states")]])[:, None]
        # Slopes that are only the rounding of their differences would cost time, and do nothing.
        layers[1:] *= np.abs(layers[1:]) > 1e-7 * np.abs(layers[1:]).max(axis=(1, 2), keepdims=True)
        row, layer, argument = np.nonzero(layers.transpose(1, 0, 2))
        left = np.append(wiring.column[count:], wiring.one)[argument]
        right = np.insert(wiring.column[moving], 0, wiring.one)[layer]
        return {
            "sensor_terms": int((row < m).sum()),
            "state_terms": int((row >= m).sum()),
            "sensor_of": row[row < m],
            "state_of": row[row >= m] - m,
            "factors": np.column_stack([left, right]),
            "weight": layers[layer, row, argument],
        }

    def model_at(self, values: Floats) -> LinearModel:
        values = np.array([float(f"{value:.8g}") for value in values])
        named = values[: self._physical + len(self._delaying)]
        model = self._moved(named) if len(named) else self.model
        if model.has_delays and model.dt is None and self.of_kind("timing"):
            late = super().lateness(values)
            model = made_later(model, late * (np.abs(late) > _WORTH_A_STATE) * self.dt)
        point = model.operating_point | dict(
            zip(self.signals, self._levels(values).tolist(), strict=True)
        )
        changes = _with_gains(model, values[self.of_kind("gain")]) if self.of_kind("gain") else {}
        return model.replace(operating_point=point, **changes)


def _moved_a_little(parameter: Parameter) -> dict[str, float]:
    return {parameter.name: parameter.value * (1 + _LITTLE)}


def _sampled(model: LinearModel, dt: float) -> Shifted:
    if model.states <= MOST_STATES:
        with collecting():
            form = shifted(model, dt)
        if len(form.system[0]) <= MOST_STATES:
            return form
    raise PolydiagError(
        f"{model.name!r} needs over {MOST_STATES} states, the limit for a Kalman bank."
    )


def _in_basis_of(first: Shifted, system: tuple[Floats, ...]) -> tuple[Floats, ...]:
    """With T such that the outputs and their differences are as near as can be to the first's."""
    (A, B, C, D), n = system, first.own_states
    if not n:
        return system
    pace = np.abs(first.system[0][:n, :n] - np.eye(n)).max() or 1.0

    def observed(A: Floats, C: Floats) -> Floats:
        rates = (A[:n, :n] - np.eye(n)) / pace
        return np.vstack([C[:, :n] @ np.linalg.matrix_power(rates, k) for k in range(n)])

    target, own, T = observed(*first.system[::2]), observed(A, C), np.eye(len(A))
    weights = 1 / np.maximum(np.linalg.norm(target, axis=1, keepdims=True), 1e-300)
    T[:n, :n] += np.linalg.lstsq(weights * own, weights * (target - own), rcond=1e-10)[0]
    back = np.linalg.inv(T).astype(float)
    return back @ A @ T, back @ B, C @ T, D


def _with_gains(model: LinearModel, gains: Floats) -> dict[str, Any]:
    """The matrices that end in the outputs, each row times its sensor's gain."""
    changes = {}
    for letter, given in model.arguments.items():
        if letter in ("C", "Du", "Dd", "Df", "Gu", "Gd", "Gf"):
            entries = np.array(given, dtype=object) if isinstance(given, list) else None
            if entries is None or entries.ndim != 2:
                matrix = (model.transfer or {}).get(letter)
                matrix = without_delays(model).symbolic(letter) if matrix is None else matrix
                entries = np.array(matrix.tolist(), dtype=object)
            changes[letter] = [
                [_times(x, gain) for x in row]
                for row, gain in zip(entries, gains.tolist(), strict=True)
            ]
    return changes


def _times(entry: Any, gain: float) -> Any:
    if isinstance(entry, str):
        return f"{gain!r}*({entry})"
    if getattr(entry, "free_symbols", None):
        return sympy.Rational(repr(gain)) * entry
    return float(f"{gain * float(entry):.12g}") if entry else 0
