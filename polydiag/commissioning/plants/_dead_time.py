"""A sampled plant whose signals are read late or early, so that little dead time needs states.

With each source w_j taken as w_j(k - m_j), and each output as y_i(k + n_i), a path from one to the
other keeps only lag - m_j - n_i of its lag. n_i is the least lag of the inputs' paths into the part
of the plant that y_i belongs to, and m_j the least that is then left of w_j's. It is negative where
a descriptor model's outputs depend on inputs that are yet to come.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from polydiag._support.arrays import Floats, Indices
from polydiag.models import (
    LaggedForm,
    LinearModel,
    Tap,
    lagged_form,
    source_count,
    with_delay_states,
)

_LOW_FREQUENCIES = np.array([1e-5, 1e-2])  # radians a sample


class Shifted(NamedTuple):
    """A, B, C and D; n for each output, then m for each source; the states before any lags'."""

    system: tuple[Floats, ...]
    dead_times: Indices
    own_states: int


def shifted(model: LinearModel, dt: float) -> Shifted:
    form, known, sources = lagged_form(model, dt), len(model.inputs), source_count(model)
    n, m = len(form.A), len(form.C)
    gains, (source, lag) = np.vstack([form.B, form.D]), np.reshape(form.taps, (-1, 2)).astype(int).T
    lags = np.where(gains != 0, lag - np.r_[np.zeros(n), form.output_lags][:, None], np.inf)
    links = np.pad(np.vstack([form.A, form.C]) != 0, [(0, 0), (0, m)])
    parts = connected_components(links, directed=False)[1]
    first = _least(lags[:, source < known].min(axis=1, initial=np.inf), parts, parts.max() + 1)
    lags -= first[parts, None]
    late = _least(lags.min(axis=0, initial=np.inf), source, sources)
    lags -= late[source]
    columns: dict[Tap, Floats] = {}
    for row, tap in zip(*np.nonzero(gains), strict=True):
        left = Tap(int(source[tap]), int(lags[row, tap]))
        columns.setdefault(left, np.zeros(n + m))[row] += gains[row, tap]
    B, D = np.vsplit(np.reshape(list(columns.values()), (len(columns), n + m)).T, [n])
    rest = LaggedForm(form.A, B, form.C, D, list(columns), 0 * form.output_lags, form.to_state)
    dead_times = np.r_[first[parts[n:]] + form.output_lags, late]
    return Shifted(with_delay_states(rest, sources)[:4], dead_times, n)


def _least(values: Floats, groups: Indices, count: int) -> Indices:
    """For each group, or 0 where it has no finite value."""
    least = np.full(count, np.inf)
    np.minimum.at(least, groups, values)
    return np.where(np.isfinite(least), least, 0).astype(int)


def lags_to_meet(dead_times: Indices, outputs: int, signals: int) -> Indices:
    """How late each output and source is taken, such that the freshest known signal has no lag."""
    late = np.r_[-dead_times[:outputs], dead_times[outputs:]]
    return late - late[:signals].min()


def read_late(table: Floats, lags: Indices) -> Floats:
    """Each column so many rows later, or earlier, and NaN where it then has no value."""
    rows = np.arange(len(table))[:, None] - lags
    inside = (rows >= 0) & (rows < len(table))
    return np.where(inside, np.take_along_axis(table, rows * inside, axis=0), np.nan)


def sets_dead_time(model: LinearModel, change: Mapping[str, Any]) -> bool:
    if model.delays is None:
        return False
    moved = model.substitute(change).delays
    return not moved or (moved.columns, moved.outputs) != (
        model.delays.columns,
        model.delays.outputs,
    )


def lateness_from(model: LinearModel, change: Mapping[str, Any], dt: float) -> Floats | None:
    """How many samples later each output, then each input, acts. None if gains change as well.

    A path's phase falls by its delay times the frequency. What all outputs share is put down to
    the inputs, since interpolating at both ends of a path is less exact.
    """
    m, known = len(model.outputs), len(model.inputs)
    before, after = (
        lagged_form(each, dt).response(np.exp(1j * _LOW_FREQUENCIES), source_count(model))
        for each in (model, model.substitute(change))
    )
    rows, columns = np.nonzero(before[0, :, :known])
    ratio = after[:, rows, columns] / before[:, rows, columns]
    if not np.allclose(np.abs(ratio), 1, rtol=0, atol=1e-4):
        return None
    ends = np.eye(m + known)[rows] + np.eye(m + known)[m + columns]
    late = np.linalg.lstsq(ends, -np.angle(ratio[0]) / _LOW_FREQUENCIES[0], rcond=None)[0]
    shared = late[np.abs(late[:m] + late[m:].mean()).argmin()]
    return late + shared * np.r_[-np.ones(m), np.ones(known)]


def without_delays(model: LinearModel) -> LinearModel:
    """Of a state-space model, whose matrices can then be read."""
    return model.replace(input_delays={}, output_delays={}) if model.has_delays else model


def delays_by_name(model: LinearModel) -> dict[str, dict[str, float]]:
    """The keywords that give a state-space model these delays, whatever its faults are added to."""
    if model.delays is None:
        return {}
    entering = (*model.inputs, *model.disturbances, *model.faults)
    return {
        "input_delays": {entering[x.source]: float(x.delay) for x in model.delays.columns},
        "output_delays": dict(zip(model.outputs, map(float, model.delays.outputs), strict=True)),
    }


def made_later(model: LinearModel, seconds: Floats) -> LinearModel:
    """With each output and then each input so much later, as far as no delay turns negative."""
    m, s = len(model.outputs), model.variable
    if model.transfer is None:
        entering, leaving = delays_by_name(model).values()
        outputs, inputs = np.split(
            np.add(seconds, [*leaving.values(), *(entering[u] for u in model.inputs)]), [m]
        )
        shared = np.clip(0, -outputs.min(), inputs.min(initial=np.inf))  # it can be at either end
        entering |= zip(model.inputs, (inputs - shared).clip(0).round(9).tolist(), strict=True)
        outputs = (outputs + shared).clip(0).round(9).tolist()
        return model.replace(input_delays=entering, output_delays=outputs)
    rows = model.transfer["Gu"].tolist()
    for i, j in np.ndindex(m, len(model.inputs)):
        later = sympy.Rational(f"{seconds[i] + seconds[m + j]:.6f}")
        delays = [x for x in rows[i][j].atoms(sympy.exp) if x.args[0].has(s)]
        times = {x: (later - x.args[0].diff(s)).subs(model.parameters) for x in delays}
        changes = {x: sympy.exp(x.args[0] - later * s) for x, time in times.items() if time > 0}
        rows[i][j] = str(rows[i][j].xreplace(changes))
    return model.replace(Gu=rows)
