"""Which column of a log is taken for a signal, and how words are read."""

import numpy as np
import pandas as pd
import pytest

from polydiag import PolydiagError
from polydiag.diagnosis.signals import matching_columns, signal_matrix


@pytest.mark.parametrize(
    ("columns", "signals", "expected"),
    [
        (
            ["Speed [rad/s]", "Current (A) "],
            ["current", "speed"],
            ["Current (A) ", "Speed [rad/s]"],
        ),
        (["speed [rpm]", "SPEED"], ["speed"], ["SPEED"]),
        (["X[1]", "x [m]"], ["x", "x[1]"], ["x [m]", "X[1]"]),
    ],
)
def test_a_unit_in_the_header_is_passed_over(columns, signals, expected):
    assert matching_columns(columns, signals) == expected


@pytest.mark.parametrize(
    ("columns", "signal", "message"),
    [
        (["speed [rpm]", "speed [rad/s]"], "speed", "one column"),
        (["speed [rad/s]"], "speed [rpm]", "missing a column"),
    ],
)
def test_units_that_may_differ_are_refused(columns, signal, message):
    with pytest.raises(PolydiagError, match=message):
        matching_columns(columns, [signal])


def test_words_are_read_as_their_places():
    log = pd.DataFrame({"pump": ["off", " On", None, "", "TRIPPED"], "coded": [1, 0, 1, 0, 1]})
    found = signal_matrix(log, ["pump", "coded"], {"pump": ["ON", "OFF"], "coded": ["a", "b"]})
    np.testing.assert_array_equal(found.T, [[1, 0, np.nan, np.nan, 2], [1, 0, 1, 0, 1]])
