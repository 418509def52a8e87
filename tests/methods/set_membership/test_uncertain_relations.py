import json

import numpy as np
import pytest
from uncertain_models import RandomPlant, cascade, continuous_tanks, tanks

import polydiag
from polydiag import PolydiagError, UncertainModel
from polydiag.methods.uncertain import uncertain_relations


def coupled(coupling, **changes):
    keywords = {
        "A": [[0.5, coupling], [0, 0.4]],
        "Bu": [1, 1],
        "C": [1, 0],
        "varying": "v",
        "dt": 1,
    }
    return UncertainModel(**(keywords | changes))


def test_the_tanks_give_the_papers_projection():
    relations = uncertain_relations(tanks())
    assert (relations.horizon, len(relations), relations.order) == (2, 2, 1)
    assert relations.regularly_observable and relations.keeps_rank
    mixing = np.array([[0.0904, -0.7371], [0.7361, 0.0583]])  # the paper's basis for the same rows
    printed = {
        None: [[-0.0151, 0.667], [-0.6713, -0.0527]],
        "v1[k-1]": [[0.0429, 0], [0.037, 0]],
        "v2[k-1]": [[-0.002, -0.04], [0.0002, 0.0032]],
    }
    for name, expected in printed.items():
        found = mixing @ relations.projection.coefficient({name: 1} if name else None)
        np.testing.assert_allclose(found[:, :2], expected, atol=1e-4)
    U11 = -(mixing @ relations.inputs.coefficient({"v1[k-1]": 1}))[0, 0]
    assert pytest.approx(0.322, abs=1e-3) == U11


@pytest.mark.parametrize(
    ("model", "horizon", "count", "order"),
    [
        (cascade(2, [1]), 3, 1, 3),
        (cascade(3, [2], kind="constant"), 4, 1, 3),
        (cascade(4, [3], 0.05), 5, 1, 10),
        (cascade(6, [1, 3, 5]), 3, 3, 3),
        (cascade(2, [1], C=[[0, 1], [0, 2], [0, -1]]), 3, 3, 3),
        (cascade(2, [0, 1], C=[[1, 0], [0, 1], [1, 1]]), 2, 4, 1),
        (cascade(3, [0]), 2, 1, 1),
        (RandomPlant(1, 3, 3, disturbances=1).model, 2, 2, 1),
    ],
)
def test_relations_hold_on_trajectories(model, horizon, count, order):
    relations = uncertain_relations(model)
    assert (relations.horizon, len(relations), relations.order) == (horizon, count, order)
    log = polydiag.simulate(model, 20, noise=False, truth=True).tail(horizon)
    point = {name: log[name].iloc[0] for name in model.constant}
    for name in model.varying:
        for age in range(horizon):
            point[f"{name}[k-{age}]" if age else f"{name}[k]"] = log[name].iloc[-1 - age]
    Y, U = (log[list(names)].to_numpy().ravel() for names in (model.outputs, model.inputs))
    assert np.linalg.matrix_rank(relations.projection.at(point)) == count
    np.testing.assert_allclose(
        relations.projection.at(point) @ Y, relations.inputs.at(point) @ U, 0, 1e-10
    )


def test_rows_that_are_dependent_but_for_rounding_count_as_dependent():
    C = np.random.default_rng(0).normal(size=(2, 3))
    relations = uncertain_relations(cascade(3, [0], 0.05, C=np.vstack([C, 0.3 * C[0] + C[1]])))
    assert relations.horizon == 3 and np.abs(relations.projection.coefficient()).max() < 100


def test_a_longer_horizon_holds_more_relations():
    assert len(uncertain_relations(tanks(), horizon=4)) == 6
    with pytest.raises(PolydiagError, match="Raise horizon"):
        uncertain_relations(cascade(2, [1]), horizon=2)


@pytest.mark.parametrize(
    ("coupling", "place"),
    [
        ("0.3*v", "the centre"),
        ("0.1 + 0.4*v", "-0.25"),
        ("0.3 + 0.3*v", "-1"),
        ("(v - 0.37)^2", "0.37"),
    ],
)
def test_a_model_that_is_not_regularly_observable_is_refused(coupling, place):
    with pytest.raises(PolydiagError, match=f"not regularly observable.* at .*{place}"):
        polydiag.design(coupled(coupling))


def test_a_projection_that_loses_rank_is_rejected():
    with pytest.raises(PolydiagError, match=r"projection .* loses rank inside the box"):
        uncertain_relations(coupled("0.1 + 0.4*v"), require_regular=False)
    vanishing = coupled(0.3, C=np.eye(2), Bd=["1 + 2*v", "1 + 2*w"], varying=["v", "w"])
    with pytest.raises(PolydiagError, match=r"loses rank inside the box, at v\[k-1\] = -0.5"):
        uncertain_relations(vanishing)


def test_relations_that_keep_their_rank_can_be_had_from_an_irregular_model():
    model = coupled("0.1 + 0.4*v", varying=None, constant="v")
    relations = uncertain_relations(model, require_regular=False)
    assert relations.regularly_observable is False and relations.keeps_rank
    analysis = polydiag.analyze(model)
    assert analysis.regularly_observable is False and "v = -0.25" in analysis.reasons[0]


def test_what_cannot_finish_is_refused():
    with pytest.raises(PolydiagError, match=r"too large to finish.*limit.*Measure more"):
        polydiag.design(RandomPlant(1, 6, 1, varying=4, constant=4).model)


def test_analysis_without_uncertainty_is_that_of_the_linear_model():
    linear = polydiag.load_model(polydiag.example_path("f16_gust")).replace(noise={"bound": 0.1})
    for model in (linear, tanks(faults="all").nominal()):
        letters = {
            key: getattr(model, key) for key in ("A", "Bu", "Bd", "Bf", "C", "Du", "Dd", "Df")
        }
        ours = polydiag.analyze(
            UncertainModel(**letters, dt=model.dt, faults=model.faults)
        ).to_dict()
        theirs = polydiag.analyze(model).to_dict()
        for key in ("detectable", "strongly_detectable", "isolability"):
            assert ours[key] == theirs[key]


def test_analysis_says_why():
    model = continuous_tanks(Bd=[1, 0], Bf=[[3, 0], [0, 1]], faults=["hidden", "leak"])
    analysis = polydiag.analyze(model)
    assert analysis.detectable == ("leak",) and analysis.isolability.tolist() == [[1, 1], [0, 1]]
    assert "sampled with dt" in analysis.reasons[0] and "'hidden' enters no relation" in str(
        analysis
    )
    assert json.loads(json.dumps(analysis.to_dict()))["relations"] == 1
    nothing = polydiag.analyze(tanks(Bd=np.eye(2), faults="actuators"))
    assert not nothing.detectable and "Add a sensor" in nothing.reasons[0]
