import random
from itertools import combinations

import numpy as np
import pytest
from structure_reference import (
    brute_mso_sets,
    brute_sensor_sets,
    faults_in,
    matrix,
    minimal,
    random_model,
    rank,
    separated_pairs,
)

import polydiag
from polydiag import EquationModel, LinearModel, PolydiagError, structure
from polydiag.structure import _hitting_sets, _selection

TANKS = polydiag.load_model(polydiag.example_path("water_tanks"))
MODELS = [
    random_model(seed, 7 + seed % 4, 4 + seed % 5, faults=5, shared=seed % 2, width=2 + seed % 2)
    for seed in range(80)
]
SETS = [brute_mso_sets(model) for model in MODELS]
CHAIN = EquationModel(
    ["der(a) = u - a + fa", "der(b) = a - b + fb", "der(c) = b - c + fc"],
    unknowns=["a", "b", "c"], inputs="u", faults=["fa", "fb", "fc"],
)  # fmt: skip


def test_decomposition_follows_its_definitions():
    for model, sets in zip(MODELS, SETS, strict=True):
        parts, X = structure.decompose(model), matrix(model, model.unknowns)
        assert set(parts.overdetermined.equations) == set().union(*sets)
        assert parts.redundancy == structure.redundancy(model) == len(X) - rank(X)
        spare = [x for i, x in enumerate(model.unknowns) if rank(np.delete(X, i, 1)) == rank(X)]
        assert list(parts.underdetermined.unknowns) == spare
        known = {*parts.overdetermined.unknowns, *model.faults}
        for block in parts.exactly_determined:
            known |= set(block.unknowns)
            assert len(block.equations) == len(block.unknowns)
            assert all(known >= set(model.structure[e]) for e in block.equations)
        together = {}
        for equation in parts.overdetermined.equations:
            together.setdefault(tuple(equation in s for s in sets), []).append(equation)
        assert [list(block.equations) for block in parts.classes] == list(together.values())
        assert all(
            len(b.equations) == len(b.unknowns) + 1 for b in parts.classes if len(b.equations) > 1
        )


def test_isolability_is_that_of_all_mso_sets():
    for model, sets in zip(MODELS, SETS, strict=True):
        apart = separated_pairs(model, sets)
        right = [[int((i, j) not in apart) for j in model.faults] for i in model.faults]
        assert structure.isolability(model).to_numpy().tolist() == right
        assert structure.isolability(model, sets).to_numpy().tolist() == right
        assert structure.detectable_faults(model) == faults_in(model, set().union(*sets))
        table = structure.fault_signatures(model, structure.mso_sets(model))
        assert [tuple(table.columns[row == 1]) for row in table.to_numpy()] == [
            faults_in(model, s) for s in sets
        ]


def test_mtes_sets_are_the_largest_sets_with_least_faults():
    for model, sets in zip(MODELS, SETS, strict=True):
        supports = minimal(filter(None, (faults_in(model, s) for s in sets)))
        right = {
            frozenset().union(*(s for s in sets if set(faults_in(model, s)) <= set(support)))
            for support in supports
        }
        found = structure.mtes_sets(model)
        assert set(map(frozenset, found)) == right and len(found) == len(right)
    assert len(structure.mtes_sets(TANKS, limit=4)) == 4


@pytest.mark.parametrize("listing", [True, False])
def test_selected_tests_keep_the_isolability_with_none_to_spare(listing, monkeypatch):
    if not listing:
        nothing = lambda search, *_: (search.stored(bytearray()), False)  # noqa: E731
        monkeypatch.setattr(_selection.Search, "within", nothing)
    for model, sets in zip(MODELS, SETS, strict=True):
        chosen, wanted = list(structure.select_tests(model)), separated_pairs(model, sets)
        assert set(chosen) <= set(sets) and separated_pairs(model, chosen) == wanted
        assert all(separated_pairs(model, set(chosen) - {s}) < wanted for s in chosen)


def test_diagnoses_are_the_minimal_hitting_sets():
    rng, faults = random.Random(0), TANKS.faults
    subsets = [s for size in range(len(faults) + 1) for s in combinations(faults, size)]
    for _ in range(30):
        alarms = rng.sample(list(structure.mso_sets(TANKS)), rng.randint(0, 7))
        conflicts = [set(faults_in(TANKS, s)) for s in alarms]
        right = minimal(s for s in subsets if all(c.intersection(s) for c in conflicts))
        right.sort(key=subsets.index)
        assert structure.minimal_diagnoses(TANKS, alarms) == right
        assert structure.minimal_diagnoses(TANKS, conflicts, max_faults=1) == [
            s for s in right if len(s) <= 1
        ]
    assert structure.minimal_diagnoses(TANKS, [["fa"], []]) == []
    with pytest.raises(PolydiagError, match="list of lists"):
        structure.minimal_diagnoses(TANKS, ["e1", "e2"])


def test_endless_search_is_refused(monkeypatch):
    monkeypatch.setattr(_hitting_sets, "MAX_BRANCHES", 20)
    alarms = [TANKS.faults[i : i + 2] for i in range(0, 10, 2)]
    with pytest.raises(PolydiagError, match="max_faults or limit"):
        structure.minimal_diagnoses(TANKS, alarms)


@pytest.mark.parametrize("goal", ["detection", "isolation"])
@pytest.mark.parametrize("failing", [0, 2, 4])
def test_sensor_sets_agree_with_brute_force(goal, failing):
    sizes = set()
    for seed in range(25):
        model = random_model(seed, 4 + seed % 3, 5, faults=3, shared=seed % 4 == 0, width=2)
        candidates = model.unknowns[:4]
        options = {"faulty": candidates[:failing]}
        found = structure.place_sensors(model, goal=goal, candidates=candidates, **options)
        right = brute_sensor_sets(model, candidates, isolate=goal == "isolation", most=4, **options)
        assert {s for s in found.sets if len(s) <= 4} == set(right), seed
        assert found.complete and len(set(found.sets)) == len(found.sets)
        sizes.update(map(len, right))
    assert len(sizes) > 2


def test_sensor_costs_limits_and_what_is_out_of_reach():
    assert structure.place_sensors(CHAIN, goal="detection").sets == (("c",),)
    assert structure.place_sensors(CHAIN).sets == (("a", "b", "c"),)
    options = {"pairs": [("fa", "fc")], "costs": {"a": 5, "b": 0}}
    cheap = structure.place_sensors(CHAIN, **options)
    assert cheap.sets == (("b", "c"), ("a", "c")) and cheap.costs == (1, 6)
    first = structure.place_sensors(CHAIN, limit=1, **options)
    assert first.sets == cheap.sets[:1] and not first.complete and "cheapest" in str(first)
    poor = structure.place_sensors(CHAIN, candidates="b")
    assert poor.undetectable == ("fc",) and poor.inseparable == (("fa", "fb"), ("fb", "fa"))
    with pytest.raises(PolydiagError, match="negative"):
        structure.place_sensors(CHAIN, costs={"a": -1})


def test_added_sensors_deliver_what_placement_promised():
    sensors = structure.place_sensors(CHAIN, faulty=True).sets[0]
    measured = CHAIN.with_sensors(sensors, faulty=True)
    assert sensors == ("a", "b", "c", "c")
    assert np.array_equal(structure.isolability(measured), np.eye(7))


def test_index_of_an_ode_and_of_the_pendulum():
    assert structure.structural_index(CHAIN).index == 0
    assert structure.structural_index(TANKS).index == 1
    pendulum = EquationModel(
        {"x": "der(der(x)) = -T*x", "y": "der(der(y)) = -T*y - 9.81", "rod": "x^2 + y^2 = 1"},
        unknowns=["x", "y", "T"],
    )
    found = structure.structural_index(pendulum)
    assert (found.index, found.differentiations) == (3, {"x": 0, "y": 0, "rod": 2})
    assert not structure.is_low_index(pendulum) and structure.is_low_index(TANKS)
    with pytest.raises(PolydiagError, match="1 to spare"):
        structure.structural_index(TANKS, structure.mso_sets(TANKS)[0])


def test_observability_is_that_of_random_values():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(80):
        A, C = (
            rng.integers(1, 30, shape) * (rng.random(shape) < 0.3) for shape in [(4, 4), (2, 4)]
        )
        stacked = np.vstack([C @ np.linalg.matrix_power(A / 30, k) for k in range(4)])
        verdict = structure.is_observable(LinearModel(A=A, C=C))
        assert verdict == (np.linalg.matrix_rank(stacked) == 4)
        verdicts.add(verdict)
    assert verdicts == {True, False}


def test_causality_of_a_chain_measured_at_its_end():
    model = CHAIN.with_sensors("c")
    (equations,) = structure.mso_sets(model)
    kinds = [structure.matching(model, equations, residual=e).causality for e in equations]
    assert kinds == ["derivative", "mixed", "integral", "integral"]
    assert structure.matching(model, equations, residual="e3").steps[-1].action == "compare"
    steps = structure.matching(model, equations, residual="e1").steps
    assert [(step.action, *step.unknowns) for step in steps[:3]] == [
        ("solve", "c"), ("differentiate", "der(c)"), ("solve", "b"),
    ]  # fmt: skip
    with pytest.raises(PolydiagError, match="1 to spare"):
        structure.matching(model)
    with pytest.raises(PolydiagError, match="Did you mean 'integral'"):
        structure.isolability(model, causality="integrl")


def test_both_ways_of_writing_derivatives_give_the_same_verdicts():
    for seed in range(40):
        explicit = random_model(seed, 9, 8, faults=5, derivatives=2)
        spelt = {rate: f"der({x})" for rate, x in explicit.derivatives.values()}
        rows = {
            e: [spelt.get(x, x) for x in held]
            for e, held in explicit.structure.items()
            if e not in explicit.derivatives
        }
        inline = explicit.replace(structure=rows, derivatives={}, check=False)
        for causality in ("mixed", "integral", "derivative"):
            tables = [structure.isolability(m, causality=causality) for m in (explicit, inline)]
            assert tables[0].equals(tables[1])


def test_derivative_of_an_input_needs_differentiation():
    model = EquationModel(
        ["x = der(u)", "y = x^2 + f", "der(x) = z"],
        unknowns=["x", "z"],
        inputs="u",
        outputs="y",
        faults="f",
    )
    assert structure.detectable_faults(model, causality="derivative") == ("f",)
    assert structure.matching(model, ["e1", "e2"], residual="e2").causality == "derivative"
    assert structure.matching(model, ["e1", "e2"], residual="e1").causality == "integral"


def test_too_many_faults_for_an_isolability_table_are_refused(monkeypatch):
    monkeypatch.setattr("polydiag.structure._isolability._MOST_FAULTS", 2)
    faults = ["f1", "f2", "f3"]
    model = EquationModel(structure={"e": ["y", *faults]}, outputs=["y"], faults=faults)
    with pytest.raises(PolydiagError, match="has 3 faults"):
        structure.isolability(model)
