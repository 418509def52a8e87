import json
from pathlib import Path

import hand_made
import numpy as np
import pytest
from exported import assert_same
from hypothesis import given
from hypothesis import strategies as st

import polydiag
from polydiag import PolydiagError

LOG = polydiag.simulate(hand_made.plant(), 200, faults="f_y2")
FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("diagnoser_v*_*.json"))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return polydiag.save(
        hand_made.diagnoser(rule="2-of-3"), tmp_path_factory.mktemp("d") / "d.json"
    )


def test_nothing_changes_on_the_way(saved, tmp_path):
    loaded = polydiag.load_diagnoser(saved)
    assert_same(hand_made.diagnoser(rule="2-of-3").run(LOG), loaded.run(LOG), 0)
    assert polydiag.save(loaded, tmp_path / "again.json").read_text() == saved.read_text()


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_released_formats_still_give_their_results(path):
    record = polydiag.read_log(path.with_suffix(".csv"), text=["diagnosis"])
    diagnoser = polydiag.load_diagnoser(path)
    frame, names = diagnoser.run(record).to_frame(), list(diagnoser.residuals)
    stored = [f"residual {name}" if name in diagnoser.signals else name for name in names]
    np.testing.assert_allclose(frame[names], record[stored], rtol=1e-7, atol=1e-9)
    assert frame["alarm"].tolist() == record["alarm"].astype(bool).tolist()
    assert frame["diagnosis"].tolist() == record["diagnosis"].fillna("").tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 4', '"version": 99'), "Upgrade polydiag"),
        (lambda text: text.replace('"version": 4', '"version": "3"'), "must be a whole number"),
        (lambda text: text[:500], "not a saved diagnoser"),
        (lambda text: "[" * 100_000, "not a saved diagnoser"),
        (lambda text: text.replace('"A": [[0.5]]', '"A": [[NaN]]'), "A holds NaN"),
        (lambda text: text.replace("window_filter", "os.system"), "kind of generator"),
    ],
)
def test_damage_is_named(saved, change, message, tmp_path):
    (tmp_path / "d.json").write_text(change(saved.read_text()))
    with pytest.raises(PolydiagError, match=f"d.json: .*{message}"):
        polydiag.load_diagnoser(tmp_path / "d.json")


@given(st.data())
def test_any_damaged_entry_is_refused_or_harmless(saved, data):
    node = document = json.loads(saved.read_text())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 5))):
            break
        node = node[key]
    node[key] = data.draw(st.sampled_from([None, "x", -1, [], {}, [[1]], 1e308, True]))
    path = saved.with_name("damaged.json")
    path.write_text(json.dumps(document))
    try:
        result = polydiag.load_diagnoser(path).run(LOG)
        assert len(result.to_frame()) == len(LOG)
    except PolydiagError as error:
        assert str(error)
