"""Cross-checks with Fault Diagnosis Toolbox, on structures too large for brute force."""

from importlib import import_module

import numpy as np
import pytest
from structure_reference import random_model

from polydiag import EquationModel, structure

toolbox = pytest.importorskip("faultdiagnosistoolbox")
CAUSALITIES = {"mixed": "mixed", "integral": "int", "derivative": "der"}


def both(model):
    relations = [
        toolbox.DiffConstraint(*model.derivatives[e]) if e in model.derivatives else list(held)
        for e, held in model.structure.items()
    ]
    used = [x for x in model.unknowns if any(x in held for held in model.structure.values())]
    definition = {
        "type": "VarStruc",
        "x": used,
        "f": list(model.faults),
        "z": [],
        "rels": relations,
    }
    return EquationModel.from_toolbox(definition, check=False), toolbox.DiagnosisModel(definition)


def names(sets):
    return sorted(tuple(f"e{i + 1}" for i in sorted(numbers)) for numbers in sets)


def dynamic_pairs(count):
    for seed in range(count):
        unknowns, links = 8 + seed % 20, 1 + seed % 4
        yield both(
            random_model(seed, unknowns - links + seed % 5, unknowns, faults=4, derivatives=links)
        )


def test_sets():
    for ours, theirs in dynamic_pairs(60):
        assert structure.redundancy(ours) == theirs.Redundancy()
        if theirs.Redundancy():
            assert sorted(structure.mso_sets(ours)) == names(theirs.MSO())
            assert sorted(structure.mtes_sets(ours)) == names(theirs.MTES())


@pytest.mark.parametrize("causality", CAUSALITIES)
def test_isolability(causality):
    for ours, theirs in dynamic_pairs(60):
        right = theirs.IsolabilityAnalysis(causality=CAUSALITIES[causality])
        assert np.array_equal(structure.isolability(ours, causality=causality), right)


def test_index_observability_and_causality_of_sets():
    kinds = CAUSALITIES | {"algebraic": "algebraic"}
    for ours, theirs in dynamic_pairs(60):
        for equations in structure.mso_sets(ours)[:4]:
            numbers = [int(name[1:]) - 1 for name in equations]
            assert structure.is_low_index(ours, equations) == theirs.IsLowIndex(numbers)
            assert structure.is_observable(ours, equations) == theirs.IsObservable(numbers)
            kind = structure.matching(ours, equations[1:]).causality
            assert kinds[kind] == theirs.Matching(numbers[1:]).matchType


def square_pairs(count):
    for seed in range(count):
        ours, theirs = both(random_model(seed, 9, 12, faults=4, derivatives=3, width=2))
        if theirs.srank() == theirs.nx() == theirs.ne():
            yield ours, theirs


def test_structural_index():
    indices = set()
    for ours, theirs in square_pairs(150):
        found, (index, times) = structure.structural_index(ours), theirs.Pantelides()
        assert (found.index, list(found.differentiations.values())) == (index, list(times))
        indices.add(index)
    assert len(indices) > 2


def test_sensor_placement():
    for ours, theirs in square_pairs(80):
        for goal in ("detection", "isolation"):
            place = (
                theirs.SensorPlacementDetectability
                if goal == "detection"
                else theirs.SensorPlacementIsolability
            )
            right = {tuple(sorted(sensors)) for sensors in place()[0]}
            least = {s for s in right if not any(set(other) < set(s) for other in right)}
            found = structure.place_sensors(ours, goal=goal, limit=None).sets
            assert {tuple(sorted(sensors)) for sensors in found} == least


@pytest.mark.parametrize("name", ["electric_motor", "induction_motor", "three_tank"])
def test_symbolic_dictionaries_of_its_examples(name):
    module = import_module(f"faultdiagnosistoolbox.models._{name}_model")
    definition = next(v for v in vars(module).values() if isinstance(v, dict) and "rels" in v)
    model = EquationModel.from_toolbox(definition, check=False)
    assert sorted(structure.mso_sets(model)) == names(module.model.MSO())
    assert np.array_equal(structure.isolability(model), module.model.IsolabilityAnalysis())
