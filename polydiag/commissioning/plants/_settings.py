"""All that is known or believed about a plant, and the filters' data made from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.covariance import square_root
from polydiag.commissioning.plants._plant import Plant, Wiring

_UNBOUNDED = 1e30


class Variances(NamedTuple):
    """Per sample, in the model's units. `colours` are those of what drives the lasting noise.

    `share` is that of a state's noise over the square of its step, and `model` a factor on the
    model's own process noise.
    """

    sensors: Floats
    colours: Floats
    disturbances: Floats
    states: Floats
    share: Floats
    model: Floats


@dataclass(frozen=True, eq=False)
class Settings:
    """`covariance` is that of `values`, the parameters; a monitor goes on estimating those
    that are `uncertain`.

    The hidden signals are the disturbances and then the states. Filters work in deviations from
    `centre` over `unit`, and start with the covariance `hidden_doubt`. `poles` are those of
    the disturbances and then the colours. `colour_sources` make the
    noise of sensors correlated. A missing input moves by `input_pace` a sample.
    """

    values: Floats
    covariance: Floats
    variances: Variances
    poles: Floats
    colour_sources: Floats
    signal_centre: Floats
    signal_unit: Floats
    input_pace: Floats
    hidden_centre: Floats
    hidden_unit: Floats
    hidden_doubt: Floats
    uncertain: tuple[int, ...] = ()


def kernel_values(
    plant: Plant, settings: Settings, uncertain: Sequence[int], causes: Indices, cause_unit: Floats
) -> dict[str, Any]:
    """The data of `Filters` and of its plant.

    The parameters numbered in `uncertain` are estimated along with the states. `causes` are the
    arguments that trackers follow, or -1 for none.
    """
    s, v, m, nd = settings, settings.variances, len(plant.outputs), len(plant.disturbances)
    uncertain = list(uncertain)
    coloured = np.flatnonzero((v.colours > 0) | s.colour_sources.any(axis=0))
    counts = [
        len(uncertain),
        2,
        len(plant.inputs),
        nd,
        len(coloured),
        len(plant.states),
        len(causes),
        len(plant.inputs),
    ]
    own, _, inputs, hidden, colours, states, followed, changes = np.split(
        np.arange(sum(counts)), np.cumsum(counts)[:-1]
    )
    order, one = sum(counts[:6]), sum(counts)
    parameter_unit = np.sqrt(np.diag(s.covariance))[uncertain]
    origin, scale = np.zeros((2, plant.span("changes").stop))
    column = np.full(len(origin), one)
    origin[plant.span("parameters")] = s.values
    for arguments, columns, centre, unit in (
        (uncertain, own, s.values[uncertain], parameter_unit),
        (plant.span("inputs"), inputs, s.signal_centre[m:], s.signal_unit[m:]),
        (plant.span("disturbances"), hidden, s.hidden_centre[:nd], s.hidden_unit[:nd]),
        (plant.span("colours").start + coloured, colours, 0, s.signal_unit[coloured]),
        (plant.span("states"), states, s.hidden_centre[nd:], s.hidden_unit[nd:]),
        (plant.span("changes"), changes, 0, s.signal_unit[m:]),
    ):
        column[arguments], origin[arguments], scale[arguments] = columns, centre, unit
    column[causes[causes >= 0]], scale[causes[causes >= 0]] = (
        followed[causes >= 0],
        cause_unit[causes >= 0],
    )

    keep, spread, unit = np.ones((3, order))
    keep[hidden], keep[colours], spread[: len(own) + 2] = s.poles[:nd], s.poles[nd:][coloured], 0
    unit[own], unit[inputs], unit[colours] = (
        parameter_unit,
        s.signal_unit[m:],
        s.signal_unit[coloured],
    )
    both = np.concatenate([hidden, states])
    unit[both], spread[inputs] = s.hidden_unit, s.input_pace
    spread[both], spread[colours] = (
        np.sqrt(np.r_[v.disturbances, v.states]),
        np.sqrt(v.colours[coloured]),
    )
    source = np.zeros((len(plant.noise_paths) + len(s.colour_sources), order))
    source[: len(plant.noise_paths), states] = np.sqrt(v.model) * plant.noise_paths
    source[len(plant.noise_paths) :, colours] = s.colour_sources[:, coloured]
    doubt = np.zeros((order, order))
    doubt[np.ix_(own, own)] = s.covariance[np.ix_(uncertain, uncertain)]
    doubt[np.ix_(both, both)] = s.hidden_doubt
    doubt[inputs, inputs] = (10 * s.signal_unit[m:]) ** 2
    doubt[colours, colours] = (spread**2 + (source**2).sum(axis=0))[colours] / (
        1 - keep[colours] ** 2
    )
    lowest, highest = np.clip(
        (plant.ranges - s.hidden_centre[nd:]) / s.hidden_unit[nd:], -_UNBOUNDED, _UNBOUNDED
    )
    wiring = Wiring(origin, scale, column, one, s.signal_centre[:m], s.signal_unit[:m])
    lags = plant.lags(s.values)
    return plant.kernel_values(wiring) | {
        "lag": lags,
        "depth": int(lags.max()) + 1,
        "outputs": m,
        "inputs": len(inputs),
        "uncertain": len(own),
        "drifting": nd + len(colours),
        "states": len(states),
        "causes": len(causes),
        "sources": len(source),
        "centre": s.signal_centre,
        "unit": s.signal_unit,
        "noise": np.sqrt(v.sensors) / s.signal_unit[:m],
        "keep": keep,
        "spread": spread / unit,
        "share": float(np.sqrt(v.share[0])),
        "source": source / unit,
        "lowest": lowest,
        "highest": highest,
        "first_root": np.linalg.qr(square_root(doubt / np.outer(unit, unit)).T, mode="r"),
    }
