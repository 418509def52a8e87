"""How the signals of one model look to the relations of another.

The distance from model j to model k is the largest sine, over frequency, of the angle between the
signals [y; u] that k's inputs make and those that j can explain. Without disturbances that is the
chordal distance on which the nu-gap rests. It is 0 where j explains all of k, and at most 1.
"""

from collections.abc import Sequence

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.commissioning import known_signals
from polydiag.commissioning.checks import Loop
from polydiag.methods.linear.filters import LinearDesign

SAME = 1e-9
_FREQUENCIES = 200


def behaviour(design: LinearDesign, like: LinearDesign, points: np.ndarray) -> np.ndarray:
    """[Gu, Gd; I, 0] at each point, with the signals in the order of `like`."""
    model = design.in_doubles
    response = Loop(model, design.dt, []).plant_response(points)
    if response is None:
        raise PolydiagError(f"{model.name!r} has no transfer matrix, so it cannot be compared.")
    rows = [known_signals(model)[0].index(name) for name in known_signals(like.model)[0]]
    columns = [model.inputs.index(name) for name in like.model.inputs]
    columns += range(len(columns), response.decoupled.shape[2])
    return response.decoupled[:, rows][:, :, columns]


def departures(own: LinearDesign, rival: LinearDesign, points: np.ndarray) -> np.ndarray:
    """By how much the rival's outputs differ: for each input, and for its operating point."""
    (signals, offset), inputs = known_signals(own.model), len(own.model.inputs)
    theirs, mine = (behaviour(each, own, points)[:, :, :inputs] for each in (rival, own))
    shift = np.array([rival.model.operating_point[name] for name in signals]) - offset
    outputs = len(signals) - inputs
    bias = shift - theirs @ shift[outputs:]
    return np.concatenate([theirs - mine, bias[..., None]], axis=2)[:, :outputs]


def grid(designs: Sequence[LinearDesign]) -> np.ndarray:
    speeds, dt = [design.speed for design in designs], designs[0].dt
    top = 1e3 * max(speeds) if dt is None else 3.14 / dt
    rates = 1j * np.geomspace(min(*speeds, top) / 1e3, top, _FREQUENCIES)
    return rates if dt is None else np.exp(rates * dt)


def distances(designs: Sequence[LinearDesign]) -> np.ndarray:
    """A row for each model that is assumed, and a column for each that holds."""
    points, inputs = grid(designs), len(designs[0].model.inputs)
    graphs = [behaviour(design, designs[0], points) for design in designs]
    driven = [np.linalg.qr(graph[:, :, :inputs])[0] for graph in graphs]
    found = np.zeros((len(designs), len(designs)))
    for row, design, graph in zip(found, designs, graphs, strict=True):
        graph = graph / np.linalg.norm(graph, axis=1, keepdims=True).clip(1e-300)
        relations = np.linalg.svd(graph)[0][:, :, -len(design.verdicts.degrees()) :].conj().mT
        row[:] = [np.linalg.svdvals(relations @ other).max(initial=0) for other in driven]
    return np.where(found > SAME, found, 0.0)
