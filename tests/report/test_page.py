from html.parser import HTMLParser

import hand_made
import numpy as np
import pytest

import polydiag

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
    assert f"points to {model.faults[1]}." in page.text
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
    *panels, diagnosis = polydiag.plot(result).axes
    curve, _, upper = panels[0].lines
    assert np.nanmax(curve.get_ydata()) == result.residuals["r1"].max()
    exceeding = result.residuals["r1"].abs() > upper.get_ydata()[0]
    assert (exceeding & result.ready).equals(result.fired["r1"].rename(None))
    assert [tick.get_text() for tick in diagnosis.get_yticklabels()][:3] == list(diagnoser.faults)
