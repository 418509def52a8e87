import io
import json
from itertools import pairwise

import numpy as np
import pytest
from shared_data import case, expected
from structure_reference import random_model

import polydiag
from polydiag import EquationModel, PolydiagError, structure
from polydiag.structure import _counts

TANKS = polydiag.load_model(polydiag.example_path("water_tanks"))


@pytest.mark.parametrize("name", ["triple", "three_tank", "water_tanks", "engine", "engine_7"])
def test_published_models(name):
    answers = expected(name)
    found = polydiag.analyze(case(name), sets="mso_sets" in answers).to_dict()
    assert {key: found[key] for key in answers} == answers


def test_lists_come_only_on_request():
    analysis = polydiag.analyze(TANKS)
    plain = json.loads(json.dumps(analysis.to_dict()))
    assert plain["mso_count"] == 17 and not {"mso_sets", "signatures"} & plain.keys()
    assert len(analysis.to_dict(sets=True)["mso_faults"]) == 17
    assert len(analysis.to_dict(signatures=True)["signatures"]) == 17
    assert "17 MSO sets" in str(analysis)


def test_counting_gives_up_on_a_huge_model_unless_asked(monkeypatch):
    monkeypatch.setattr(_counts, "_MOST_SETS", 1000)
    monkeypatch.setattr(_counts, "_MTES_EFFORT", 1000)
    huge = polydiag.analyze(EquationModel.from_incidence(np.ones((60, 45)), np.eye(60)))
    assert huge.mso_count is huge.mtes_count is None and huge.mso_count_at_least > 1000
    assert np.array_equal(huge.isolability, np.eye(60)) and "at least" in str(huge)
    large = EquationModel.from_incidence(np.ones((14, 5)))
    assert polydiag.analyze(large, count_all=True).mso_count == 3003


def test_reasons_name_the_equations():
    model = EquationModel(
        ["x = u + a + b", "y = x + c", "y2 = x + c", "z = x + hidden"],
        unknowns=["x", "z"], inputs="u", outputs=["y", "y2"], faults=["a", "b", "c", "hidden"],
    )  # fmt: skip
    together, *wider, hidden = polydiag.analyze(model).reasons
    assert together == "'a', 'b' cannot be told apart: they all enter 'e1'."
    assert wider[0].startswith("'a' cannot be isolated from 'c'")
    assert "'hidden' cannot be detected: it enters only 'e4', needed to compute 'z'" in hidden


def marks(figure):
    return sum(len(points.get_offsets()) for points in figure.axes[0].collections)


def test_pictures_show_every_entry():
    entries = sum(map(len, TANKS.structure.values()))
    assert marks(polydiag.plot(TANKS)) == entries
    assert marks(polydiag.plot(structure.decompose(TANKS))) == entries - 5  # no known signals
    assert marks(polydiag.plot(polydiag.analyze(TANKS))) == 12
    assert marks(polydiag.plot(TANKS, sets=[["e1", "e2", "e7", "e9"]])) == 3
    with pytest.raises(PolydiagError, match="Did you mean 'signature'"):
        polydiag.plot(TANKS, kind="signatures")


def test_names_do_not_overlap_at_a_hundred_equations():
    figure = polydiag.plot(random_model(0, 100, 98, faults=8), kind="decomposition")
    figure.draw_without_rendering()
    for names in (figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels()):
        boxes = [name.get_window_extent() for name in names]
        assert len(boxes) >= 100 and names[0].get_fontsize() >= 7
        assert not any(box.overlaps(other) for box, other in pairwise(boxes))


@pytest.mark.parametrize("kind", ["incidence", "decomposition", "signature", "isolability"])
def test_pictures_of_odd_names_and_no_faults(kind):
    model = EquationModel(structure={r"$\bad$": ["_x$"]}, unknowns="_x$", name=r"$\worse$")
    picture = io.BytesIO()
    polydiag.plot(model, kind=kind).savefig(picture, format="png", dpi=30)
    assert picture.getvalue().startswith(b"\x89PNG")
