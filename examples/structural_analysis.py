"""Structural analysis of the two water tanks of Eriksson and Sundstrom.

From twelve equations to the 17 tests that they allow, a few that isolate as well as all, the sensor
that separates the last two faults, and the diagnoses for a double fault.
"""

import numpy as np

import polydiag
from polydiag import structure

model = polydiag.load_model(polydiag.example_path("water_tanks"))
analysis = polydiag.analyze(model)
print(analysis, end="\n\n")

sets = polydiag.mso_sets(model)
assert len(sets) == 17 and analysis.redundancy == 4
assert analysis.detectable == model.faults

# Only the last flow sensor sees the last leak, so their faults look alike.
explains = structure.isolability(model)
assert explains.loc["ff2", "fl3"] == explains.loc["fl3", "ff2"] == 1
assert explains.to_numpy().sum() == len(model.faults) + 2

tests = structure.select_tests(model)
print("Enough for the same isolability:", tests, end="\n\n")
assert len(tests) <= 6 and structure.isolability(model, tests).equals(explains)

placement = structure.place_sensors(model)
print(placement, end="\n\n")
improved = model.with_sensors(placement.sets[0], noise=2.5e-5)
assert np.array_equal(structure.isolability(improved), np.eye(len(model.faults)))

signatures = structure.fault_signatures(model, sets)
alarms = sets[(signatures["fh1"] | signatures["fc2"]).to_numpy() == 1]
diagnoses = structure.minimal_diagnoses(model, alarms, max_faults=2)
print("With fh1 and fc2 present, the minimal diagnoses are", diagnoses)
assert ("fh1", "fc2") in diagnoses and min(map(len, diagnoses)) == 2

for kind in ("incidence", "decomposition", "signature", "isolability"):
    polydiag.plot(model, f"water_tanks_{kind}.png", kind=kind)
