"""Random structures, and their analyses by brute force straight from the definitions."""

import random
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from polydiag import EquationModel


def random_model(seed, equations, unknowns, *, faults=0, derivatives=0, width=3, shared=False):
    """Each fault is in an equation of its own, or with `shared` in one or two of any."""
    rng = random.Random(seed)
    names = [f"x{i}" for i in range(unknowns)]
    rows = [rng.sample(names, rng.randint(1, min(width, unknowns))) for _ in range(equations)]
    for name, row in zip(names, rows, strict=False):
        row += [name] * (name not in row and rng.random() < 0.9)
    for fault, row in enumerate(rng.sample(rows, faults)):
        for entered in rng.sample(rows, rng.randint(1, 2)) if shared else [row]:
            entered.append(f"f{fault}")
    paired = rng.sample(names, 2 * derivatives)
    return EquationModel(
        structure=rows,
        derivatives=[paired[i : i + 2] for i in range(0, len(paired), 2)],
        unknowns=names,
        faults=[f"f{i}" for i in range(faults)],
        check=False,
    )


def matrix(model, columns):
    rows = [[name in held for name in columns] for held in model.structure.values()]
    return np.array(rows, dtype=int).reshape(len(rows), len(columns))


def minimal(sets):
    kept = []
    for candidate in sorted(set(sets), key=len):
        if not any(set(smaller) <= set(candidate) for smaller in kept):
            kept.append(candidate)
    return kept


def brute_mso_sets(model):
    """By Hall's theorem: the minimal sets with more equations than unknowns."""
    held = {e: set(names) & set(model.unknowns) for e, names in model.structure.items()}
    subsets = (s for size in range(len(held)) for s in combinations(held, size + 1))
    found = minimal(s for s in subsets if len(set().union(*map(held.get, s))) < len(s))
    return sorted(found, key=lambda names: [list(held).index(name) for name in names])


def faults_in(model, equations):
    return tuple(f for f in model.faults if any(f in model.structure[e] for e in equations))


def separated_pairs(model, sets):
    """(i, j) where a set holds fault i and lacks j, which is None for no fault."""
    signatures = {faults_in(model, equations) for equations in sets}
    return {(i, j) for s in signatures for i in s for j in [*model.faults, None] if j not in s}


def rank(X):
    return int(structural_rank(csr_array(X))) if X.any() else 0


def brute_sensor_sets(model, candidates, *, faulty, isolate, most):
    """The minimal multisets of up to `most` sensors that do as well as three on each candidate."""

    def unmet(sensors):
        rows = [set(names) for names in model.structure.values()]
        added = [f"sensor {i}" for i, x in enumerate(sensors) if x in faulty]
        rows += [{x, f"sensor {i}"} for i, x in enumerate(sensors)]
        faults, missing = [*model.faults, *added], set()
        for j in [None, *faults * isolate]:
            left = [row for row in rows if j not in row]
            part = overdetermined_rows([row & set(model.unknowns) for row in left])
            missing |= {(i, j) for i in faults if i != j and not any(i in left[e] for e in part)}
        return missing

    hopeless = {
        pair for pair in unmet(candidates * 3) if not any("sensor" in str(name) for name in pair)
    }
    hidden = {i for i, j in hopeless if j is None}
    found = []
    for size in range(most + 1):
        for sensors in combinations_with_replacement(candidates, size):
            if any(all(s.count(x) <= sensors.count(x) for x in s) for s in found):
                continue
            if all(pair in hopeless or pair[0] in hidden for pair in unmet(sensors)):
                found.append(sensors)
    return found


def overdetermined_rows(rows):
    """The rows that can be spared without lowering the size of a largest matching."""

    def largest(indices):
        owner = {}

        def place(row, seen):
            for x in rows[row] - seen:
                seen.add(x)
                if x not in owner or place(owner[x], seen):
                    owner[x] = row
                    return True
            return False

        return sum(place(row, set()) for row in indices)

    every = range(len(rows))
    full = largest(every)
    return [row for row in every if largest(r for r in every if r != row) == full]
