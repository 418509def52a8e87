"""Maquin, Gaddouna and Ragot (1993): parity equations for a singular system.

The paper's first equation has 2 u2(1) where the system gives u2(1); the values here are recomputed.
"""

import sympy

import polydiag
from polydiag.algebra import PolyMatrix, weierstrass
from polydiag.methods.singular import horizon_parity, pencil_parity, restructure, sensor_parity

model = polydiag.load_model(polydiag.example_path("singular"))
q = sympy.Symbol("z")

split = weierstrass(model.E, model.A)
print(split)
assert (split.A1.rows, split.N.rows, split.index) == (2, 2, 2)

primary = horizon_parity(model, 2)
print(primary, primary.occurrence, sep="\n")
assert primary.Omega.tolist() == [[1, 0, 0, 1, 0, -1], [0, 1, 0, -2, 0, 1]]
assert primary.matrix == PolyMatrix([[1, q - q**2, 2 - q, q], [0, (1 - q) ** 2, -1, 1 - q]])

# The pencil's null space spans the same equations, and finds one of first order among them.
least = pencil_parity(model)
print(least)
assert least.spans_same(primary) and least.degrees == [1, 2]
assert -least.matrix[0] == PolyMatrix([[1, 1 - q, 1 - q, 1]])

each = sensor_parity(model)
print(each)
assert each.occurrence.to_numpy().tolist() == [[1, 0, 1, 0], [0, 1, 1, 1]]

# In the primary equations y2, u1 and u2 occur alike. These tell u1 from the other two.
wanted = [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1]]
structured = restructure(model, wanted)
print(structured, "from the primary equations by", structured.in_terms_of(primary), sep="\n")
assert structured.occurrence.to_numpy().tolist() == wanted

noisy = model.replace(noise={"R": [1e-2, 1e-2]})
diagnoser = polydiag.design(noisy, "singular_parity", occurrence=wanted, horizon=8)
result = diagnoser.run(polydiag.simulate(noisy, 200, faults={"fu1": polydiag.Fault(0.5, 100)}))
print(diagnoser)
assert result.alarm[:95].mean() < 0.1
assert (result.diagnosis[110:] == ("fu1",)).mean() > 0.9
polydiag.plot(result).savefig("singular_system.png")
