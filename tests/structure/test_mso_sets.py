import pickle
from itertools import islice
from math import comb

import numpy as np
import pytest
from shared_data import case, expected
from structure_reference import brute_mso_sets, faults_in, random_model

import polydiag
from polydiag import EquationModel, LinearModel, PolydiagError, mso_sets
from polydiag.structure import iter_mso_sets, sample_mso_sets
from polydiag.structure._bit_rows import unpacked
from polydiag.structure._classes import components
from polydiag.structure.mso import _batches, _enumeration

TANKS = polydiag.load_model(polydiag.example_path("water_tanks"))


def force(monkeypatch, method):
    monkeypatch.setattr(
        _enumeration, "_is_small", lambda part, _: method == "paths" or len(part.spare) <= 2
    )


@pytest.mark.parametrize("name", ["triple", "three_tank", "water_tanks", "engine", "engine_7"])
def test_published_models(name):
    sets, answers = mso_sets(case(name)), expected(name)
    assert len(sets) == answers["mso_count"]
    if "mso_sets" in answers:
        assert [list(names) for names in sets] == answers["mso_sets"]


@pytest.mark.parametrize("method", ["paths", "batches"])
def test_each_method_agrees_with_brute_force(method, monkeypatch):
    force(monkeypatch, method)
    for seed in range(100):
        model = random_model(seed, 6 + seed % 6, 1 + seed % 8, width=2 + seed % 3)
        assert mso_sets(model) == brute_mso_sets(model), seed


def test_methods_agree_on_larger_structures(monkeypatch):
    shapes = [(1, 83, 81), (1, 83, 79), (1, 25, 20), (3, 22, 12)]
    models = [random_model(*shape) for shape in shapes]
    models.append(EquationModel.from_incidence(np.ones((70, 67))))
    force(monkeypatch, "paths")
    by_paths = [mso_sets(model) for model in models]
    force(monkeypatch, "batches")
    monkeypatch.setattr(_batches, "_BATCH", 700)
    assert [mso_sets(model) for model in models] == by_paths
    assert sum(map(len, by_paths)) > 5000


@pytest.mark.parametrize("prime", [5, 101, 251])
def test_chance_coincidences_are_caught(prime, monkeypatch):
    """With so small a prime, unrelated vectors often agree."""
    repairs = []
    by_paths = _batches.BatchSearch._by_paths
    monkeypatch.setattr(
        _batches.BatchSearch, "_by_paths", lambda *a: repairs.append(a) or by_paths(*a)
    )
    for seed in range(10):
        search = _enumeration.Search(random_model(seed, 15, 8))
        for part in components(search.part, search.slots):
            if len(part.spare) > 2:
                found, right = (
                    sorted(
                        unpacked(row)
                        for rows, _ in _batches.BatchSearch(part, 1, p)
                        for row in rows
                    )
                    for p in (prime, _batches.PRIME)
                )
                assert found == right
    assert len(repairs) > 8


def test_high_redundancy_with_few_unknowns():
    assert len(mso_sets(EquationModel.from_incidence(np.ones((70, 1))))) == comb(70, 2)
    assert len(mso_sets(EquationModel.from_incidence(np.ones((19, 3))))) == comb(19, 4)


def test_long_chain():
    count = 3000
    rows = [["x0"], *([f"x{i}", f"x{i - 1}"] for i in range(1, count))]
    rows += [[f"x{i}"] for i in (999, 1999, 2999)]
    model = EquationModel(structure=rows[::-1], unknowns=[f"x{i}" for i in range(count)])
    assert sorted(map(len, mso_sets(model))) == [1001, 1002, 1002, 2001, 2002, 3001]


def test_equation_without_unknowns_is_a_set_and_no_redundancy_is_none():
    model = EquationModel(["y = u + f", "x = u"], unknowns="x", inputs="u", outputs="y", faults="f")
    assert mso_sets(model) == [("e1",)]
    for empty in (mso_sets(model, without="f"), mso_sets(model, without=["e1", "e2"], limit=3)):
        assert list(empty) == [] and empty.incidence().shape == (0, 2)


def test_without_leaves_out_equations_and_faults():
    kept = [s for s in mso_sets(TANKS) if "e3" not in s and "fa" not in faults_in(TANKS, s)]
    assert mso_sets(TANKS, without=["e3", "fa"]) == kept != []
    with pytest.raises(PolydiagError, match="Did you mean 'fh1'"):
        mso_sets(TANKS, without="fh11")
    with pytest.raises(PolydiagError, match="names, not numbers"):
        mso_sets(TANKS, without=[0])


def test_sequence_reads_the_same_every_way():
    model = random_model(1, 84, 80)
    sets = mso_sets(model)
    every = list(sets)
    assert len(every) == len(set(every)) > 1000
    assert [sets[i] for i in range(0, len(sets), 97)] == every[::97] == list(sets[::97])
    assert sets[-1] == every[-1] and list(sets[[3, 1]]) == [every[3], every[1]]
    assert sets.sizes().tolist() == list(map(len, every))
    assert tuple(np.array(sets.equations)[sets.incidence()[5]]) == every[5]
    assert every[7] in sets and every[7][1:] not in sets and ("nonsense",) not in sets
    assert sets.index(every[7]) == 7
    assert pickle.loads(pickle.dumps(sets)) == every
    assert f"{len(sets):,} sets" in str(sets)
    with pytest.raises(IndexError):
        sets[len(sets)]


def test_stream_gives_the_same_sets_and_stops_at_its_limit(capsys):
    model = random_model(2, 27, 20)
    streamed = list(iter_mso_sets(model))
    assert sorted(streamed) == sorted(mso_sets(model)) and streamed == list(iter_mso_sets(model))
    assert list(iter_mso_sets(model, limit=150, progress=True)) == streamed[:150]
    assert "MSO" in capsys.readouterr().err
    assert set(mso_sets(model, limit=150)) == set(streamed[:150])
    assert len(mso_sets(model, limit=0)) == 0
    with pytest.raises(PolydiagError, match="limit"):
        iter_mso_sets(model, limit=-1)


@pytest.mark.parametrize("spare", [18, 60])
def test_stream_starts_on_a_model_with_too_many_sets_to_list(spare):
    model = EquationModel.from_incidence(np.ones((40 + spare, 40)))
    assert {len(names) for names in islice(iter_mso_sets(model), 500)} == {41}


def test_too_many_sets_are_refused(monkeypatch):
    monkeypatch.setattr(_enumeration, "MAX_BYTES", 2**16)
    with pytest.raises(PolydiagError, match="iter_mso_sets"):
        mso_sets(EquationModel.from_incidence(np.ones((50, 40))))


def test_a_hopeless_search_is_refused_by_an_estimate_that_is_near_the_truth():
    with pytest.raises(PolydiagError, match="by an estimate"):
        mso_sets(EquationModel.from_incidence(np.ones((52, 40))))
    search = _enumeration.Search(EquationModel.from_incidence(np.ones((28, 20))))
    assert search.seems_to_exceed(comb(28, 21) // 3) and not search.seems_to_exceed(comb(28, 21))


def test_linear_model_counts_disturbances_as_unknown():
    plant = {"A": [[-1, 0], [1, -2]], "Bu": [[1], [0]], "C": [[1, 0], [0, 1]]}
    assert mso_sets(LinearModel(**plant)) == [("e1", "e2", "e4"), ("e1", "e3"), ("e2", "e3", "e4")]
    assert mso_sets(LinearModel(**plant, Bd=[[1], [0]])) == [("e2", "e3", "e4")]


def test_samples_are_mso_sets_and_missing_only_where_there_are_none():
    for seed in range(40):
        model = random_model(seed, 10, 7, faults=3, shared=True)
        wanted = {s for s in mso_sets(model, without="f1") if "f0" in faults_in(model, s)}
        sampled = set(sample_mso_sets(model, containing="f0", without="f1"))
        assert sampled <= wanted and bool(sampled) == bool(wanted)
