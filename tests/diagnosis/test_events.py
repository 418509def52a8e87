from itertools import pairwise

import hand_made
import numpy as np
import pandas as pd
import pytest

import polydiag
from polydiag import Fault, simulate
from polydiag.diagnosis import EventRule, Events, event_starts
from polydiag.diagnosis._events import Spans

MODEL = hand_made.plant()
F16 = polydiag.load_model(polydiag.example_path("f16"))


def sample_by_sample(alarm, rule):
    """The module's docstring, word for word: [start, end, closed] of each event."""
    top, level, quiet, rise, pause, events = rule.needed * rule.weight, 0, 0, None, 0, []
    for k, raised in enumerate(alarm):
        event = events[-1] if events and events[-1][2] is None else None
        if raised:
            rise = k if rise is None or not level else rise
            level, quiet = min(level + rule.weight, top), 0
            if level == top and event:
                pause, event[1], rise = max(pause, k - event[1] - 1), k, None
            elif level == top:
                events.append([rise, k, None])
                pause, rise = 0, None
            continue
        quiet += 1
        level = max(level - 1, 0) if quiet < 2 * rule.hold else 0
        if event and not level and k - event[1] >= np.clip(6 * pause, rule.hold, 20 * rule.hold):
            event[2] = k
    return events


@pytest.mark.parametrize("rule", [EventRule(hold=7), EventRule(3, 4, 5), EventRule(6, 9, 4)])
def test_spans_follow_their_definition_however_the_log_is_cut(rule):
    random = np.random.default_rng(0)
    alarm = random.random(20_000) < np.repeat(random.choice([0, 0, 0.01, 0.15, 0.9], 400), 50)
    spans, found = Spans(rule), {}
    for part in np.split(alarm, np.sort(random.integers(0, len(alarm), 3000))):
        for span in spans.add(part):
            end = span.confirmed[-1][1] - 1 if span.confirmed else found[span.start][1]
            found[span.start] = [span.start, end, span.closed]
            assert span.alarms == alarm[span.start : end + 1].sum()
    assert list(found.values()) == sample_by_sample(alarm, rule) and len(found) > 10
    assert list(event_starts(alarm, rule)) == list(found)


@pytest.mark.parametrize("options", [{}, {"false_alarm": 1e-6}, {"rule": "cusum"}], ids=str)
def test_a_fault_is_one_event_and_its_tail_does_not_rename_it(options):
    log = simulate(F16, 4000, faults={"f6": Fault(1, start=1000, stop=2000)})
    (event,) = polydiag.design(F16, evidence=False, **options).run(log).events().itertuples()
    assert (event.fault, event.ongoing) == ("f6", False) and 99 < event.start < 101
    assert 199 < event.end < 300 and event.size == pytest.approx(1, abs=0.06)


def test_stray_alarms_are_no_events_but_a_fault_that_only_just_shows_is_one():
    diagnoser = hand_made.diagnoser()
    result = diagnoser.run(simulate(MODEL, 30_000, faults={"f_y1": Fault(0.25, start=27_000)}))
    assert result.alarm[:27_000].sum() > 100 and result.alarm[27_000:].mean() < 0.7
    (event,) = result.events().itertuples()
    assert abs(event.start - 2700) < 5 and event.ongoing


@pytest.mark.parametrize("false_alarm", [0.01, 1e-7])
def test_an_event_changes_its_fault_and_outlasts_a_gap_in_chunks_as_in_one_run(false_alarm):
    faults = {"f_y1": Fault(3, start=100, stop=400), "f_y2": Fault(6, start=400, stop=900)}
    log = simulate(MODEL, 1200, faults=faults)
    log.loc[600:800, ["y1", "y2"]] = np.nan
    log["time"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(log["time"].round(3), "s")
    diagnoser = hand_made.diagnoser(false_alarm=false_alarm)
    whole = Events.of(diagnoser).add(diagnoser.run(log))
    story = [(notice.what, notice.event.fault) for notice in whole]
    assert story[0][0] == "open" and story[-2:] == [("change", "f_y2"), ("close", "f_y2")]
    assert "f_y1" in whole[-1].event.earlier and whole[-1].event.start == log["time"][100]

    monitor, events = diagnoser.stream(), Events.of(diagnoser)
    cuts = pairwise([0, *range(95, 1200, 7), 1200])
    pieces = [notice for a, b in cuts for notice in events.add(monitor.run(log[a:b]))]
    assert [notice[:2] for notice in pieces] == [notice[:2] for notice in whole]
    pd.testing.assert_frame_equal(*(pd.DataFrame(n.event for n in ns) for ns in (pieces, whole)))


def test_a_second_fault_makes_a_pair_and_a_size_comes_with_its_error():
    diagnoser = polydiag.design(MODEL, "kalman", simultaneous=2)
    log = simulate(MODEL, 900, faults={"f_y1": Fault(2, start=300), "f_y2": Fault(3, start=600)})
    (first,), (both,) = (diagnoser.run(part).events().itertuples() for part in (log[:600], log))
    assert abs(first.size - 2) < 3 * first.size_error < 0.2
    assert (both.fault, both.earlier, both.start) == ("f_y1+f_y2", ["f_y1"], first.start)


def test_a_quiet_log_gives_an_empty_table_with_the_columns():
    table = hand_made.diagnoser().run(simulate(MODEL, 200)).events()
    assert table.empty and list(table)[:4] == ["start", "end", "fault", "size"]
