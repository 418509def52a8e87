import re
from html.parser import HTMLParser

import hand_made
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date

import polydiag
from polydiag._support.errors import collecting
from polydiag.diagnosis.decision import Decision, one_test_each
from polydiag.diagnosis.generators import WindowFilter
from polydiag.report import explain

AWKWARD = ["<script>alert(1)</script>", '"><img src=x> $\\frac{$']


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_report_is_self_contained_and_names_stay_text(tmp_path):
    model = hand_made.plant(name=AWKWARD[0], outputs=AWKWARD)
    log = polydiag.simulate(model, 400, faults={model.faults[1]: polydiag.Fault(5, 200)})
    page = Page(polydiag.write_report(model, log, path=tmp_path / "report.html"))
    assert "script" not in page.tags
    assert page.tags.count("img") == 3
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    assert f"1 event(s). Put down to: {model.faults[1]}" in page.text
    assert page.text.index("Caught and named") < page.text.index("Detectable:")
    assert "leakage" in page.text


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("singular", "'fu2'"),
        ("triple", "y1 = f1 + x"),
        ("uncertain_tanks", "v1"),
        ("dc_motor", "symbolic"),
    ],
)
def test_every_kind_of_model_gets_a_report(name, shown, tmp_path):
    model = polydiag.load_model(polydiag.example_path(name))
    assert shown in Page(polydiag.write_report(model, path=tmp_path / "report.html")).text


def test_the_plot_shows_residuals_thresholds_and_diagnosis():
    diagnoser = hand_made.diagnoser()
    log = polydiag.simulate(hand_made.plant(), 50_000)
    log.loc[31_234, "y1"] += 3
    result = diagnoser.run(log)
    *panels, diagnosis = polydiag.plot(result, signals=[]).axes
    curve, _, upper = panels[0].lines
    assert np.nanmax(curve.get_ydata()) == result.residuals["r1"].max()
    exceeding = result.residuals["r1"].abs() > upper.get_ydata()[0]
    assert (exceeding & result.ready).equals(result.fired["r1"].rename(None))
    assert [tick.get_text() for tick in diagnosis.get_yticklabels()][:3] == list(diagnoser.faults)


@pytest.fixture(scope="module")
def commissioned():
    labels = {"units": {"y1": "bar", "f_y1": "bar"}, "descriptions": {"f_y1": "gauge bias"}}
    model = hand_made.plant(fault_sizes={"f_u1": 1e-3, "f_y1": 2, "f_y2": 2}, **labels)
    with collecting():
        diagnoser = polydiag.design(model, normal=polydiag.simulate(model, 1000))
    log = polydiag.simulate(model, 600, faults={"f_y1": polydiag.Fault(2, 300)}, seed=1)
    log["time"] = pd.date_range("2025-03-01 08:00", periods=600, freq="100ms", tz="Europe/Oslo")
    return model, diagnoser, log


def test_the_report_leads_with_the_rehearsal_and_the_events(commissioned, tmp_path):
    model, diagnoser, log = commissioned
    text = Page(
        polydiag.write_report(model, log, path=tmp_path / "r.html", diagnoser=diagnoser)
    ).text
    assert "Not caught at the stated size: f_u1" in text
    assert f"The log has {len(diagnoser.run(log).events())} event(s)" in text
    with pytest.raises(polydiag.PolydiagError, match="format for the report"):
        polydiag.write_report(model, path=tmp_path / "r.pdf")


def test_signals_are_drawn_with_units_and_expectations_at_their_dates(commissioned):
    _, diagnoser, log = commissioned
    result = diagnoser.run(log)
    top = polydiag.plot(result).axes[0]
    measured, expected = top.lines
    assert top.get_ylabel() == "y1\n(bar)"
    np.testing.assert_array_equal(expected.get_ydata()[::2], result.expected["y1"])
    assert abs(num2date(measured.get_xdata()[0]) - log["time"][0]) < pd.Timedelta("1ms")


def test_an_event_explains_itself(commissioned):
    _, diagnoser, log = commissioned
    (event,) = explain(diagnoser.run(log)).events
    assert "f_y1 (gauge bias), of size" in event.headline and event.headline.endswith(" bar")
    assert re.match(r"y1 was \S+ bar above what the model expected", event.broke[0])
    large = log.assign(y1=log["y1"] + 10 * (log.index >= 300))
    by_hand = explain(hand_made.diagnoser().run(large)).events[-1]
    assert "The test r1, which relates y1, u1, fired" in str(by_hand)
    assert re.search(r"f_u1, but it cannot move r3|f_y2, but it cannot move r1", by_hand.why[0])


def test_forty_tests_are_mapped():
    model = polydiag.LinearModel(
        A=[[0.5]], Bu=[[1]], C=np.ones((41, 1)), dt=1, noise={"R": [1] * 41}
    )
    names = [f"r{k}" for k in range(40)]
    pairs = WindowFilter(model.outputs, names, np.diff(np.eye(41), axis=0)[:, None], np.zeros(41))
    decision = Decision(one_test_each(names), np.ones((40, 0)), thresholds=np.full(40, 5.0))
    result = polydiag.Diagnoser(model.outputs, (), 1, (pairs,), decision, "by_hand").run(
        polydiag.simulate(model, 300)
    )
    figure = polydiag.plot(result)
    assert [tick.get_text() for tick in figure.axes[-2].get_yticklabels()] == names
    assert len(figure.axes) < 10


def test_a_fit_is_drawn_against_its_log(commissioned):
    model, _, log = commissioned
    fitted = polydiag.fit_model(model, log[:300])
    measured, predicted = polydiag.plot(fitted, signals=["y2"]).axes[0].lines
    np.testing.assert_array_equal(measured.get_ydata()[::2], log["y2"][:300])
    np.testing.assert_array_equal(predicted.get_ydata()[::2], fitted.predicted["y2"])
