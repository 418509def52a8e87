"""Verdicts and signatures, against recorded answers and against trying every set of faults."""

import json
import pickle
from itertools import product

import numpy as np
import pytest
from relations_plants import CASES, sparse_plant
from shared_data import case, expected

import polydiag
from polydiag import (
    LinearModel,
    PolydiagError,
    PolydiagWarning,
    achievable_signatures,
    analyze,
    parity_basis,
)
from polydiag.methods.linear.relations import _verdicts


@pytest.mark.parametrize("arithmetic", ["exact", "float"])
@pytest.mark.parametrize("name", CASES)
def test_recorded_answers(name, arithmetic):
    found = analyze(case(name), arithmetic=arithmetic, signatures=True).to_dict()
    assert {key: found[key] for key in expected(name)} == expected(name)
    assert found["arithmetic"] == arithmetic


def test_signature_table():
    table = achievable_signatures(case("chain"))
    assert np.asarray(table).tolist() == expected("chain")["signatures"]
    assert tuple(table.columns) == case("chain").faults


def responds(matrix):
    return tuple(int(not matrix[:, j].is_zero) for j in range(matrix.shape[1]))


@pytest.mark.parametrize("seed", range(20))
def test_verdicts_and_least_orders_follow_from_the_coefficients(seed):
    model = sparse_plant(np.random.default_rng(seed))
    faults, orders = np.array(model.faults), {}
    for blind in product([False, True], repeat=len(faults)):
        basis = parity_basis(model, faults[list(blind)].tolist())
        for count, degree in enumerate(basis.degrees, 1):
            signature = responds(basis.fault_matrix[:count, :])
            if any(signature):
                orders[signature] = min(degree, orders.get(signature, degree))
    table = achievable_signatures(model, orders=True)
    assert list(zip(map(tuple, table.to_numpy()), table.index, strict=True)) == sorted(
        orders.items()
    )

    analysis, R = analyze(model), parity_basis(model).fault_matrix
    at_rest = R(0 if model.dt is None else 1)
    assert analysis.detectable == tuple(faults[np.flatnonzero(responds(R))])
    assert analysis.strongly_detectable == tuple(
        f for j, f in enumerate(faults) if any(at_rest[:, j])
    )
    for i, j in np.ndindex(analysis.isolability.shape):
        assert analysis.isolability[i, j] == (not any(row[i] and not row[j] for row in orders))


def test_sixty_faults_need_no_search_of_all_rows():
    Df = [[1] * 60, [k % 20 for k in range(60)]]
    assert len(achievable_signatures(LinearModel(Df=Df))) == 21


def test_too_many_signatures_are_refused(monkeypatch):
    monkeypatch.setattr(_verdicts, "MAX_SIGNATURES", 100)
    with pytest.raises(PolydiagError, match="more than 100 signatures"):
        achievable_signatures(LinearModel(Df=np.eye(7)))


def test_signatures_only_on_request():
    analysis = analyze(polydiag.load_model(polydiag.example_path("f16")))
    assert "signatures" not in analysis.to_dict()
    copy = pickle.loads(pickle.dumps(analysis))
    assert len(json.loads(json.dumps(copy.to_dict(signatures=True)))["signatures"]) == 22
    assert set(analysis.detectable) - set(analysis.strongly_detectable) == {"f4"}


def test_reasons_name_the_cause():
    model = LinearModel(
        A=[[-1]],
        Bf=[[1, 0, 0, 0, 0]],
        C=[[0], [0], [0], [0]],
        Dd=[[1, 0], [0, 1], [0, 0], [0, 0]],
        Df=[[0, 0, 1, 0, 0], [0, 2, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]],
    )
    analysis = analyze(model)
    unreached, hidden, alike = analysis.reasons
    assert "'f1'" in unreached and "reaches no output" in unreached
    assert "'f2'" in hidden and "'d2'" in hidden and "'d1'" not in hidden
    assert "'f3' and 'f4'" in alike and "'d1'" in alike and "'d2'" not in alike
    assert all(reason in str(analysis) for reason in analysis.reasons)


def test_sampling_claims_nothing_that_the_plant_lacks():
    """Held over a sample, the disturbance cannot mimic the lagged fault. In the plant it can."""
    A, C = [[-1, 0, 1], [1, -2, 0], [0, 0, -3]], [[1, 0, 0], [0, 1, 0]]
    plant = LinearModel(A=A, Bd=[[1], [0], [0]], Bf=[[0, 0], [0, 1], [1, 0]], C=C)
    sampled = plant.sample(0.5)
    alone = LinearModel(A=sampled.A, Bd=sampled.Bd, Bf=sampled.Bf, C=C, dt=0.5)
    assert analyze(alone).detectable == ("f1", "f2")
    assert analyze(sampled).detectable == analyze(plant).detectable == ("f2",)
    assert analyze(sampled).degrees == analyze(alone).degrees
    assert np.asarray(achievable_signatures(sampled)).tolist() == [[0, 1]]


def test_sampling_at_a_resonance_loses_a_fault():
    plant = LinearModel(A=[[0, 1], [-1, 0]], Bf=[[0, 0], [1, 0]], C=[[1, 0]], Df=[[0, 1]])
    assert analyze(plant.sample(1)).detectable == ("f1", "f2")
    analysis = analyze(plant.sample(2 * np.pi))
    assert analysis.detectable == ("f2",)
    assert "another dt" in analysis.reasons[0]


def test_fault_in_one_of_two_equal_equations_is_warned_of():
    model = LinearModel(E=[[1], [1]], A=[[-1], [-1]], Bf=[[1], [0]], C=[[1]])
    with pytest.warns(PolydiagWarning, match="contradict"):
        analyze(model)


@pytest.mark.parametrize(
    ("work", "sensors", "gain", "message"),
    [
        (analyze, 700, 1, "1,401 inputs, outputs"),
        (parity_basis, 700, 1, "1,401 inputs, outputs"),
        (analyze, 400, np.pi, "In floating point"),
        (achievable_signatures, 60, 1, "more than 50,000 signatures"),
    ],
)
def test_too_many_sensors_are_refused_at_once(work, sensors, gain, message):
    model = LinearModel(A=[[-1]], Bu=[[1]], C=np.full((sensors, 1), gain), faults="sensors")
    with pytest.raises(PolydiagError, match=message):
        work(model)
