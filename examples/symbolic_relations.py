"""Parity relations in symbols for a DC motor and a quarter car, then a design from numbers."""

import sympy

import polydiag

motor = polydiag.parity_basis(polydiag.load_model(polydiag.example_path("dc_motor")))
print(motor, motor.latex(), sep="\n")

# The unknown load takes the mechanical equation with it, so J and b are not needed at all.
s, R, L, K = sympy.symbols("s R L K")
assert motor.matrix.to_sympy() == sympy.Matrix([[L * s + R, K, 0, -1], [0, -1, s, 0]])

car = polydiag.parity_basis(polydiag.load_model(polydiag.example_path("quarter_car")))
print("", car, sep="\n")
assert car.degrees == [1, 1]
assert sympy.Symbol("c") in car.conditions  # without a damper the degrees are 0 and 2
assert polydiag.parity_basis(car.model.substitute(c=0)).degrees == [0, 2]

sedan = car.substitute(m_b=300, m_w=40, k=16_000, c=1_000, k_t=190_000)
print("", sedan, sep="\n")
diagnoser = polydiag.design(sedan.model, dt=0.005)
log = polydiag.simulate(
    sedan.model, 1000, dt=0.005, faults={"f_travel": polydiag.Fault(0.01, start=500)}, seed=1
)
result = diagnoser.run(log)
assert result.alarm[:500].mean() < 0.05 < 0.9 < result.alarm[550:].mean()
named = result.diagnosis[550:].mode()[0]
print(f"\nA 1 cm offset in the travel sensor is diagnosed as {named[0]}.")
assert named[0] == "f_travel"
