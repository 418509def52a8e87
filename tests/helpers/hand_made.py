"""A small plant with filters worked out by hand, for testing what comes after design."""

import polydiag
from polydiag.commissioning._linear_bank import bank_diagnoser, known_signals
from polydiag.commissioning._request import DesignRequest
from polydiag.diagnosis.decision._rules import read_rule
from polydiag.diagnosis.generators._linear_filter import LinearFilter
from polydiag.diagnosis.generators._window_filter import WindowFilter

SIGNATURE = [[1, 1, 0], [1, 0, 1], [0, 1, 1]]


def plant(**changes):
    """x+ = 0.9 x + u, y1 = x and y2 = 2 x, with a fault on the actuator and on each sensor."""
    noise = {"R": [0.01, 0.02], "Q": [0.01]}
    given = {"A": [[0.9]], "Bu": [[1]], "C": [[1], [2]], "dt": 0.1, "faults": "all", "noise": noise}
    return polydiag.LinearModel(**given | changes)


def filters(model):
    """An observer on each sensor, with poles 0.5 and 0.7, and the comparison of the two."""
    signals, offset = known_signals(model)
    return [
        LinearFilter(signals, ["r1"], [[0.5]], [[-0.4, 0, -1]], [[1]], [[1, 0, 0]], offset, 0.1),
        LinearFilter(signals, ["r2"], [[0.7]], [[0, -0.2, -2]], [[1]], [[0, 1, 0]], offset, 0.1),
        WindowFilter(signals, ["r3"], [[[2, -1, 0]]], offset),
    ]


def diagnoser(model=None, false_alarm=0.01, normal=None, rule=None):
    model = model or plant()
    request = DesignRequest(0.1, false_alarm, normal, {}, read_rule(rule))
    return bank_diagnoser(model, request, filters(model), SIGNATURE, "by_hand")
