"""A `LinearModel` as one sampled matrix, and how that changes with each parameter.

    [y - y0; x(k+1) - x] = M(p) [x; u - u0; d; f; change of u; 1]
    M(p) = M + sum of dM/dp (p - p0)

The slopes dM/dp are differences. A descriptor or transfer model may get another basis for its
states when a parameter moves, so each moved one is turned back to the basis of the first.
"""

from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError, collecting
from polydiag._support.names import numbered
from polydiag.commissioning.plants._linear_parameters import Entries, named_parameters, with_factors
from polydiag.commissioning.plants._plant import Parameter, Plant, Wiring, sensor_noise
from polydiag.models import LinearModel, held, sampled_form

MOST_STATES = 100
_MOST_SLOPES = 200_000  # entries of all the dM/dp together
_NUDGE = 1e-5  # of a parameter's doubt


class LinearPlant(Plant):
    is_linear = True

    def __init__(
        self, model: LinearModel, dt: float, rows: Floats | None, adjustable: bool
    ) -> None:
        super().__init__(model, dt)
        A, B, _, _ = _sampled(model, dt)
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
        self.parameters, self._form = named_parameters(model) if adjustable else [], model
        if adjustable and not self.parameters and model.has_delays:
            self._form = with_factors(model)
            self.parameters = named_parameters(self._form)
        elif adjustable and not self.parameters:
            self._entries = Entries(model)
            self.parameters = self._entries.parameters
        if len(self.parameters) * len(A) * (len(A) + causes) > _MOST_SLOPES:
            self.notes.append(
                f"Its {len(self.parameters):,} values are too many to fit, so they stand."
            )
            self.parameters, self._entries = [], None
        self._physical = len(self.parameters)
        if adjustable and rows is not None:
            self.parameters = [
                *self.parameters,
                *self._operating_point(rows, A),
                *self.gains_and_timings(),
            ]
        self._cached: tuple[bytes, Floats, Floats] | None = None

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
        if self._entries:
            return self._entries.model_at(physical)
        names = [parameter.name for parameter in self.parameters[: self._physical]]
        return self._form.substitute(dict(zip(names, physical.tolist(), strict=True)))

    def _system(self, physical: Floats, basis: tuple[Floats, ...] | None) -> tuple[Floats, ...]:
        model = self.model
        if self._entries and self._entries.is_plain:
            A, B, C, D = self._entries.matrices(physical)
            return (A, B, C, D) if model.dt else (*held(A, B, self.dt), C, D)
        system = _sampled(self._moved(physical) if len(physical) else model, self.dt)
        if len(system[0]) != len(self.states):
            raise PolydiagError(f"The order of {model.name!r} changes with its parameters.")
        rebased = not self.has_models_states and not model.has_delays
        return _in_basis_of(basis, system) if basis and rebased else system

    def _matrix(self, system: tuple[Floats, ...], values: Floats) -> Floats:
        """M, with a column for each argument after the parameters, and one for the 1."""
        A, B, C, D = system
        m, n, known = len(C), len(A), len(self.inputs)
        gains, timings, levels = (
            values[self.of_kind("gain")],
            values[self.of_kind("timing")],
            self._levels(values),
        )
        drive, states = np.vstack([D, B]), np.vstack([C, A - np.eye(n)])
        u, d, f, _ = np.split(
            drive, np.cumsum([known, len(self.disturbances), len(self.faults)]), axis=1
        )
        late = np.vstack([np.zeros((m, known)), B[:, :known] * (timings if len(timings) else 0)])
        M = np.column_stack([u, d, np.zeros((m + n, m)), states, f, late, -u @ levels[m:]])
        M[:m] *= gains[:, None] if len(gains) else 1
        M[:m, -1] += levels[:m]
        M[:m, known + d.shape[1] :][:, :m] = np.eye(m)
        return M

    def _with_slopes(self, values: Floats) -> tuple[Floats, Floats]:
        if self._cached is None or self._cached[0] != values.tobytes():
            count = self._physical
            first = self._system(self.nominal[:count], None)
            system = self._system(values[:count], first)
            M, slopes = self._matrix(system, values), []
            for index, parameter in enumerate(self.parameters):
                moved = values.copy()
                moved[index] += (
                    _NUDGE * parameter.doubt * (values[index] if parameter.relative else 1)
                )
                own = self._system(moved[:count], first) if index < count else system
                slopes.append((self._matrix(own, moved) - M) / (moved[index] - values[index]))
            self._cached = values.tobytes(), M, np.reshape(slopes, (-1, *M.shape))
        return self._cached[1:]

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
        model = self._moved(values[: self._physical]) if self._physical else self.model
        point = model.operating_point | dict(
            zip(self.signals, self._levels(values).tolist(), strict=True)
        )
        changes = _with_gains(model, values[self.of_kind("gain")]) if self.of_kind("gain") else {}
        return model.replace(operating_point=point, **changes)


def _sampled(model: LinearModel, dt: float) -> tuple[Floats, ...]:
    if model.states > MOST_STATES:
        raise PolydiagError(
            f"{model.name!r} has over {MOST_STATES} states, the limit for a Kalman bank."
        )
    with collecting():
        form = sampled_form(model.sample(dt) if model.has_delays else model, dt)
    if len(form.D) > 1:
        raise PolydiagError(f"The outputs of {model.name!r} depend on inputs that are yet to come.")
    if len(form.A) > MOST_STATES:
        raise PolydiagError(
            f"{model.name!r} needs over {MOST_STATES} states, the limit for a Kalman bank."
        )
    return form.A, form.B, form.C, form.D[0]


def _in_basis_of(first: tuple[Floats, ...], system: tuple[Floats, ...]) -> tuple[Floats, ...]:
    """With T such that the outputs and their differences are as near as can be to the first's."""
    A, B, C, D = system
    if not len(A):
        return system
    pace = np.abs(first[0] - np.eye(len(A))).max() or 1.0

    def observed(A: Floats, C: Floats) -> Floats:
        rates = (A - np.eye(len(A))) / pace
        return np.vstack([C @ np.linalg.matrix_power(rates, k) for k in range(len(A))])

    target, own = observed(first[0], first[2]), observed(A, C)
    weights = 1 / np.maximum(np.linalg.norm(target, axis=1, keepdims=True), 1e-300)
    T = np.eye(len(A)) + np.linalg.lstsq(weights * own, weights * (target - own), rcond=1e-10)[0]
    return np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D


def _with_gains(model: LinearModel, gains: Floats) -> dict[str, Any]:
    """The matrices that end in the outputs, each row times its sensor's gain."""
    changes = {}
    for letter, given in model.arguments.items():
        if letter in ("C", "Du", "Dd", "Df", "Gu", "Gd", "Gf"):
            entries = np.array(given, dtype=object) if isinstance(given, list) else None
            if entries is None or entries.ndim != 2:
                matrix = model.symbolic(letter) if letter[0] != "G" else model.transfer[letter]  # type: ignore[index]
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
