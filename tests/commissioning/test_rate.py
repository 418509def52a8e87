import pickle

import pytest

from polydiag import PolydiagError
from polydiag.commissioning.thresholds import checked_rate


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1/day", 86400), (" 2 per Hour", 1800), ("0.5/week", 1209600), ("1/8 hours", 28800),
     ("1/h", 3600), ("1e-1/year", 315576000)],
)  # fmt: skip
def test_events_in_a_time_become_a_probability_per_sample(text, seconds):
    rate = checked_rate(text, 0.1)
    assert rate == pytest.approx(0.1 / seconds)
    assert checked_rate(rate.per_time, 0.2) == pytest.approx(2 * rate)


def test_a_rate_keeps_its_meaning_when_passed_on():
    free, bound = checked_rate("1/day", 1), checked_rate("1/day", 1, "instant")
    again = checked_rate(pickle.loads(pickle.dumps(free)), 2)
    assert (again, again.per_time, again.chooses_rule) == (2 / 86400, "1/day", True)
    assert not checked_rate(bound, 1).chooses_rule
    assert not checked_rate(0.01).per_time


@pytest.mark.parametrize(
    ("given", "dt", "words"),
    [("1/dya", 1, "Did you mean 'day'"), ("0/day", 1, "between 0 and 1"), ("often", 1, "1/day"),
     ("1/day", None, "sample time"), ("1/hour", 600, "every 6 samples"), (1, 1, "between 0")],
)  # fmt: skip
def test_a_wrong_rate_is_refused(given, dt, words):
    with pytest.raises(PolydiagError, match=words):
        checked_rate(given, dt)
