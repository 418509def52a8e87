"""Nyberg and Frisk's minimal polynomial basis, on an F-16 in gusts.

Checks the paper's claims: every route gives one basis, it decouples, it is minimal, and it is
the null space of the transfer matrix only where the plant is controllable.
"""

import numpy as np
import sympy

import polydiag
from polydiag.algebra import is_minimal_basis, observability_indices

model = polydiag.load_model(polydiag.example_path("f16_gust"))
basis = polydiag.parity_basis(model)
print(polydiag.analyze(model), basis, sep="\n\n")
assert basis.degrees == [2, 2]
assert is_minimal_basis(basis.matrix)

# Sections 4.1 to 4.3: the system matrix, the transfer matrix and both fractions agree exactly.
for route in ("transfer", "right_mfd", "left_mfd"):
    assert polydiag.parity_basis(model, route=route).matrix == basis.matrix

# Equation (3): the basis annihilates [[G, H], [I, 0]], here at one frequency.
z = np.exp(0.3j)
plant = model.C @ np.linalg.solve(z * model.E - model.A, np.hstack([model.Bu, model.Bd]))
assert np.abs(basis.matrix(z) @ np.vstack([plant, np.eye(3, 4)])).max() < 1e-10

# Theorem 4: without the gust, the orders are the observability indices.
calm = polydiag.load_model(polydiag.example_path("f16"))
assert tuple(polydiag.parity_basis(calm).degrees) == observability_indices(calm.A, calm.C)

# Theorem 2 needs controllability. Here only the fault reaches the second state.
hidden = polydiag.LinearModel(A=[[-1, 1], [0, -2]], Bu=[[1], [0]], Bf=[[0], [1]], C=[[1, 0]])
general, from_rest = (polydiag.parity_basis(hidden, initial_state=s) for s in ("any", "zero"))
print("", general, from_rest, sep="\n")
s = sympy.Symbol("s")
assert general.matrix == from_rest.matrix * (s + 2)

# Each fault can be decoupled in turn, at the price of a higher order.
signatures = polydiag.achievable_signatures(model, orders=True)
print("", signatures, sep="\n")
assert len(signatures) == 7 and signatures.index.min() == 2
